# The student of `make demo`, and the quick recipe: DAgger from the NMPC expert, then analytic gradients.
env: MAVPHumans-v0
features: {mirror: true}
reflect: [y]
practice:
  config: {time_limit: 8}
  scenes: [{config: {n_humans: 5}}]
validation: {episodes: 300, times: 3}
dagger: {labels: 40000, rounds: 16, updates: 1600}
apg: {steps: 1500000, n_envs: 192}
