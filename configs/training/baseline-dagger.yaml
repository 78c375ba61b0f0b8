base: baseline-ppo
ppo: null
network: {levels: null}
dagger: {labels: 600000, rounds: 20, updates: 30000, n_envs: 128, expert_until: 0.3, noise: 0.1, weight_decay: 0.05}
