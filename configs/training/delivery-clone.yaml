# What `delivery` starts from: a short imitation of the expert, which teaches it to fly and to set the load down.
env: MAVPDelivery-v0
features: {mirror: true, memory: [0.2, 0.8], clearance_map: true}
network: {encoder: [32, 32], shared_encoder: true}
reflect: [y]
practice:
  exact_vehicle: true
  scenes: [{}, {config: {conditions: field}}]
validation:
  episodes: 150
  times: 1
  scenes: [{}, {config: {conditions: field}}]
dagger: {labels: 36000, rounds: 6, updates: 1200, expert_until: 1.0, weight_decay: 0.1, n_envs: 24}
