# The pretrained policy of MAVPCircle-v0. It is a planning layer with a learned forecast of people.
env: MAVPCircle-v0
features: {mirror: true, memory: [0.08, 0.25, 0.8], lookahead: true}
network: {encoder: [32, 32], shared_encoder: true}
practice:
  exact_vehicle: true
  scenes: [{}, {config: {conditions: field}, share: 2}, {config: {conditions: field, n_humans: 3}}]
validation:
  episodes: 64
  times: 1
  scenes: [{config: {time_limit: 14}}, {config: {time_limit: 14, conditions: field}}]
forecast: {rounds: 6}
