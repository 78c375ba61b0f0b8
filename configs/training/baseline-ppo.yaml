# The five `baseline` recipes learn MAVPDelivery-v0 as it is, from the same features, in ten CPU-minutes each.
base: delivery-quick
training:
  scenes: [{}]
validation: {episodes: 400, n_evaluations: 10, scenes: [{}]}
ppo: {steps: 38000000}
