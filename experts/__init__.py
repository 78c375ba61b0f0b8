"""An MPC expert for each environment, and classical baselines."""

from mavp_gym.experts.bebop.safety_filter import SafetyFilter
from mavp_gym.experts.registry import make_expert

__all__ = ["SafetyFilter", "make_expert"]
