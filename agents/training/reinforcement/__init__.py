"""PPO, PPO-Lagrangian and SAC, on Stable-Baselines3."""
