"""An MPC expert for each environment, and classical baselines."""

from mavp_gym.experts.registry import make_expert, register_expert

__all__ = ["make_expert", "register_expert"]
