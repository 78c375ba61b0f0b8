# The pretrained policy of MAVPDeliveryCrazyflie-v0. It is small enough for the drone's own processor.
base: delivery-quick
env: MAVPDeliveryCrazyflie-v0
network: {encoder: [64, 96], hidden: [160, 160]}
training:
  config:
    reward: {time: 0.05, near_miss: 10, crash: 40}
validation: {episodes: 500}
ppo:
  steps: 60000000
  gae_lambda: 0.78
  vf_coef: 6
  penalty_warmup: 12000000
