# The pretrained policy of MAVPTunnel-v0.
env: MAVPTunnel-v0
features: {target: [goal, load_position]}
network: {action_scale: 0.25}
validation: {episodes: 200, times: 4}
dagger: {labels: 80000, rounds: 20, updates: 10000, batch_size: 256, noise: 0.05, expert_until: 0.3, expert_config: {first_solves: 8}}
