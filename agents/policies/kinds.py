"""Whether a policy is model-based, learned or hybrid. None stands for a kind that is not known."""

from collections.abc import Iterable
from typing import Any

from mavp_gym.agents.policies.policy_file import OnnxPolicy
from mavp_gym.agents.policies.specs import Form
from mavp_gym.experts.safety.safety_filter import Shielded
from mavp_gym.policy import PolicyKind, declared_kind


def policy_kind(policy: Any, form: Form) -> PolicyKind | None:
    """Of a policy that was loaded from a spec of this form."""
    if isinstance(policy, Shielded):
        return behind_filter(policy_kind(policy.policy, form))
    if type(policy) is OnnxPolicy:  # a subclass or a wrapper may add a planner, so it must declare its own
        return policy.metadata.kind
    return declared_kind(policy) or ("model-based" if form == "expert" else None)


def behind_filter(kind: PolicyKind | None) -> PolicyKind | None:
    """The safety filter is an MPC."""
    return combined_kind([kind, "model-based"])


def combined_kind(parts: Iterable[PolicyKind | None]) -> PolicyKind | None:
    """Of a policy that is made of these, or that flies as each of them on some task."""
    kinds = set(parts)
    if "hybrid" in kinds or kinds >= {"model-based", "learned"}:
        return "hybrid"
    return kinds.pop() if len(kinds) == 1 else None
