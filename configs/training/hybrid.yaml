# The policy `hybrid` of MAVPDelivery-v0 and MAVPDeliveryCrowd-v0. It is a planning layer with a learned forecast of people.
# A million steps of PPO after that made it no safer and no quicker on development seeds.
env: MAVPDelivery-v0
features: {canonicalize_x: true, memory: [0.08, 0.25, 0.8], lookahead: true}
network: {encoder: [32, 32], shared_encoder: true}
training:
  exact_vehicle: true
  scenes:
    - {weight: 28}
    - {config: {conditions: field}, weight: 44}
    - {env: MAVPDeliveryCrowd-v0, weight: 6}
    - {env: MAVPDeliveryCrowd-v0, config: {conditions: field}, weight: 10}
    - weight: 6
      procedural: &procedural
        length: [5, 13]
        width: [2.6, 9]
        ceiling: [2.1, 3.5]
        anywhere: 0.15
        boxes: [0, 2]
        people_density: [0.05, 0.25]
        person_width: [0.3, 0.6]
        person_height: [1.5, 2.0]
        person_speed: [0.8, 1.2]
        vehicle: {load_mass: [0.015, 0.15], cable_length: [0.5, 1.05]}
    - {config: {conditions: field}, weight: 6, procedural: *procedural}
validation:
  episodes: 400
  n_evaluations: 1
  scenes: [{}, {config: {conditions: field}}]
forecast: {rounds: 16}
