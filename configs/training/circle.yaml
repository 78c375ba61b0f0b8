# The pretrained policy of MAVPCircle-v0. Its margins are wide, since one touch in 150 s is a failure.
env: MAVPCircle-v0
features: {mirror: true, memory: [0.4]}
network: {shared_encoder: true}
reflect: [y]
practice:
  exact_vehicle: true
  config: {time_limit: 30, solid_room: true}
  scenes:
    - config: {n_humans: 3}
    - config: {conditions: shifted, n_humans: 3}
    - {config: {conditions: field, wind: {speed: 2, speed_drop: 1, gust: 0.5}}, share: 2}
validation:
  episodes: 80
  times: 2
  scenes: [{}, {config: {conditions: shifted}}, {config: {conditions: field}}]
dagger: {labels: 60000, rounds: 6, updates: 3000, n_envs: 128, expert_until: 0.2, noise: 0.15}
apg:
  steps: 15000000
  learning_rate: 0.0015
  cost: {margin: 0.25, collision: 70, walls: 150, distance: 2, arrival: 1.5, goal_slack: 0.3}
