# The pretrained policy of MAVPTunnel-v0.
env: MAVPTunnel-v0
features: {target: [goal, load_position], memory: [0.15, 0.6]}
network: {action_scale: 0.25}
practice:
  scenes: &tracks [{}, {config: {conditions: field}, share: 2}, {config: {conditions: shifted}}]
validation: {episodes: 100, times: 2, scenes: *tracks}
dagger: {labels: 300000, rounds: 20, updates: 24000, batch_size: 256, n_envs: 64, noise: 0.05, expert_until: 0.3, expert_config: {first_solves: 8}}
