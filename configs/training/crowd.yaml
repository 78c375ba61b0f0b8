# The pretrained policy of MAVPCrowd-v0: Delivery's planning layer, which here brings the drone to the goal.
# The forecast is fitted further in the hall. If that validates no better, as in the shipped run, it stays Delivery's.
env: MAVPCrowd-v0
init: pretrained:MAVPDelivery-v0
features: {mirror: true, memory: [0.08, 0.25, 0.8], lookahead: true}
network: {encoder: [32, 32], shared_encoder: true}
practice:
  exact_vehicle: true
  scenes: &tracks [{}, {config: {conditions: field}, share: 2}]
validation: {episodes: 200, times: 1, scenes: *tracks}
forecast: {rounds: 3, learning_rate: 0.002}
