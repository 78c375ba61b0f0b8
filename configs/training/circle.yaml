# The pretrained policy of MAVPCircle-v0. It is paid for staying near the goal, and never comes to rest.
base: delivery
init: pretrained:MAVPDelivery-v0
env: MAVPCircle-v0
practice:
  config:
    solid_room: true
    time_limit: 40
    reward: {tracking: 2.5, time: 0, success: 0, near_miss: 10, crash: 30}
  scenes: [{}, {config: {conditions: field}, share: 3}, {config: {conditions: shifted}}]
validation:
  episodes: 200
  times: 2
  scenes: [{config: {time_limit: 14}}, {config: {time_limit: 14, conditions: field}}]
ppo:
  steps: 20000000
  n_steps: 16
  gamma: 0.97
  settling: 0
  curriculum: []
