# The pretrained policy of MAVPOpening-v0. The clone learns to line up with the gap, and `gaps` teaches it the swing.
env: MAVPOpening-v0
features: {mirror: true}
reflect: [y]
practice: {config: {time_limit: 6}}
validation: {episodes: 200, times: 3}
dagger: {labels: 16000, rounds: 8, updates: 1200, batch_size: 256, noise: 0.05, expert_until: 1.0}
apg:
  steps: 800000
  n_envs: 64
  horizon: 64  # with a shorter horizon or a higher distance cost it flies straight, which swings too little
  action_repeat: 1
  learning_rate: 0.0015
  decay: 0.997
  most_gradient: 50
  cost: {margin: 0.08, gaps: 3, distance: 0.15, arrival: 1}
