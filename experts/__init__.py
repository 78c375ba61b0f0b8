"""An MPC expert for each environment, and classical baselines."""

from mavp_gym.experts.registry import make_expert
from mavp_gym.experts.safety.safety_filter import SafetyFilter

__all__ = ["SafetyFilter", "make_expert"]
