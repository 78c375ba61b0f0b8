# The pretrained policy of Pillar, Slalom and HighBar. It trains on Opening too, but does not learn it.
env: MAVPSlalom-v0
features: {mirror: true}
reflect: [y]
practice:
  config: {time_limit: 9}
  scenes: &courses
    - {env: MAVPPillar-v0, share: 0.5}
    - {env: MAVPSlalom-v0}
    - {env: MAVPHighBar-v0}
    - {env: MAVPOpening-v0, share: 1.5}
validation: {episodes: 100, times: 2, scenes: *courses}
dagger: {labels: 48000, rounds: 16, updates: 4000, batch_size: 256, noise: 0.05, expert_until: 0.4}
apg:
  steps: 1000000
  n_envs: 128
  horizon: 32
  action_repeat: 1
  learning_rate: 0.001
  decay: 0.985
  cost: {margin: 0.12, collision: 30}
