# The pretrained policy of MAVPCourier-v0. It sees only generated buildings.
# `courier-base` races where nobody is near, and swings its load into the wall of a tight turn. These buildings mend that.
base: courier-base
init: runs/courier-base/last.onnx
training:
  config:
    reward: {near_miss: 8, crash: 50, effort: 0.3}
  scenes:
    - {config: {n_humans: 8, min_humans: 0}, weight: 8}
    - {config: {conditions: field}, weight: 22}
    # Under a low ceiling the route goes round tables, and so has many turns.
    - weight: 16
      config: &tight
        conditions: field
        n_humans: 4
        min_humans: 0
        room: [10, 7, 2.2]
        building: &full
          length: [7.5, 10]
          width: [4.5, 7]
          rooms: [2, 3]
          doorway_height: [1.9, 2.1]
          shelves: [4, 8]
          pillars: [1, 4]
          tables: [2, 5]
        people: {speed: [0.4, 1.3, 1.7], give_way_chance: 0.5}
    # Other drones. The policy is not shown their size.
    - weight: 10
      config:
        <<: *tight
        vehicle: {quad_mass: 0.45, cable_length: 0.65}
        randomize: {cable_length: 0.3, max_tilt_deg: 0.2, max_thrust: 0.15}
    - weight: 22
      config: &large
        <<: *tight
        room: [10, 7, 2.7]
        building: {<<: *full, doorway_width: [1.3, 1.7], doorway_height: [2.1, 2.4]}
        vehicle: {quad_mass: 1.6, quad_radius: 0.31, load_mass: 0.3, cable_length: 1.1, max_tilt_deg: 22}
        randomize: {quad_radius: 0.1, load_mass: 0.5, cable_length: 0.25, max_tilt_deg: 0.2, max_thrust: 0.12}
    - {config: {<<: *large, n_humans: 0, room: [10, 7, 3]}, weight: 22}
validation:
  n_evaluations: 1
  episodes: 300
  scenes: [{config: {conditions: field}}, {config: *large}]
ppo:
  steps: 18000000
  learning_rate: 0.0008
  ent_coef: 0.002
  final_ent_coef: 0.0005
  penalty_warmup: 0
  critic_warmup: 300000
  kl_coef: 0
