# The policy `hybrid` of MAVPDeliveryCrazyflie-v0. It is a planning layer with a learned forecast of people.
# The Crazyflie is agile enough to need only a short fit of that forecast.
env: MAVPDeliveryCrazyflie-v0
features: {canonicalize_x: true, memory: [0.08, 0.25, 0.8], lookahead: true}
network: {encoder: [32, 32], shared_encoder: true}
training:
  exact_vehicle: true
  scenes:
    - {weight: 3}
    - {config: {conditions: field}, weight: 4}
    - config: {conditions: field}
      procedural: {length: [5, 13], width: [2.6, 9], boxes: [0, 4], people_density: [0.05, 0.25]}
validation:
  episodes: 200
  n_evaluations: 1
  scenes: [{}, {config: {conditions: field}}]
forecast: {rounds: 4}
