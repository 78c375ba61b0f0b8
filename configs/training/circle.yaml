# The pretrained policy of MAVPCircle-v0: that of Humans in version 0.1, trained with a wider margin, since one touch in 150 s is a failure.
env: MAVPCircle-v0
init: pretrained:MAVPHumans-v0
features: {mirror: true}
network: {hidden: [192, 192]}
practice:
  config: {time_limit: 40, control_period: 0.1, n_humans: 3}
validation: {episodes: 150, times: 2}
apg:
  steps: 2000000
  action_repeat: 1
  learning_rate: 0.001
  cost: {margin: 0.28, collision: 40, walls: 30, arrival: 1.5, goal_slack: 0.2}
