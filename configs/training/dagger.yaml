# DAgger alone on MAVPHumans-v0.
env: MAVPHumans-v0
features: {mirror: true}
reflect: [y]
practice:
  config: {time_limit: 8}
  scenes: [{config: {n_humans: 5}}]
validation: {episodes: 400, times: 3}
dagger: {labels: 800000, rounds: 24, updates: 30000, n_envs: 256, expert_until: 0.15, noise: 0.15}
