# The pretrained policy for flying among people where only contact counts.
base: delivery-base
init: runs/delivery-base
env: MAVPHumans-v0
training:
  config:
    solid_room: true
    reward: {time: 0.3, near_miss: 10, crash: 50}
  scenes:
    - {config: {n_humans: 8}, weight: 20}
    - {config: {n_humans: 8, room: [6, 3, 2.2]}, weight: 8}
    - {config: {n_humans: 7, conditions: field}, weight: 22}
    - {env: MAVPCrowd-v0, weight: 12}
    - {env: MAVPCrowd-v0, config: {conditions: field}, weight: 16}
    - config: {conditions: shifted}
      weight: 11
      procedural: &procedural
        length: [5, 12]
        width: [2.6, 7]
        ceiling: [2.1, 3.3]
        anywhere: 0.15
        furniture: [0, 3]
        people_density: [0.03, 0.22]
        person_width: [0.3, 0.6]
        person_height: [1.5, 2.0]
        person_speed: [0.7, 1.3]
        person_acceleration: [1, 2.5]
        scripted: 0.35
        vehicle: {load_mass: [0.008, 0.1], cable_length: [0.5, 1.05]}
    - {config: {conditions: field}, weight: 11, procedural: *procedural}
validation:
  episodes: 500
  n_evaluations: 2
  scenes:
    - config: {n_humans: 8}
    - config: {conditions: field}
    - env: MAVPCrowd-v0
    - {env: MAVPCrowd-v0, config: {conditions: field}}
ppo:
  steps: 30000000
  n_steps: 16
  curriculum: []
