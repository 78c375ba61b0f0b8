"""The kind of an entry whose result is of version 0.1 or 0.2, which recorded none."""

from mavp_gym.agents.kinds import behind_filter
from mavp_gym.agents.specs import split_shield
from mavp_gym.policy import PolicyKind
from mavp_gym.registry import bare_id

EXPERTS = ("nmpc", "oracle", "straight", "minimal-swing", "pregenerated", "hover")
# Where the `pretrained` of 0.2 had a planning layer or a clearance map. That of 0.1 never had.
HYBRID_IN_0_2 = (
    "MAVPDelivery-v0",
    "MAVPDeliveryCrowd-v0",
    "MAVPDeliveryCrazyflie-v0",
    "MAVPCrowd-v0",
    "MAVPCircle-v0",
)


def earlier_kind(spec: str, env_id: str, release: str, has_expert_hash: bool) -> PolicyKind | None:
    """None for a user's own file or factory, of which a result holds only the name and a hash."""
    shielded, inner = split_shield(spec)
    head, _, borrowed_from = inner.strip().partition(":")
    kind: PolicyKind | None = None
    if head.lower() == "pretrained":
        plans = bare_id(borrowed_from or env_id) in HYBRID_IN_0_2 and not release.startswith("0.1.")
        kind = "hybrid" if plans else "learned"
    elif head.lower() in EXPERTS or (has_expert_hash and not shielded):
        kind = "model-based"
    return behind_filter(kind) if shielded else kind
