"""Migrations of leaderboard results. The names here are those of past releases, and never change."""

from mavp_gym.formats.versions import Values

# Columns that 0.1 lacked. It had no keep-out zones, and no result may hide a privilege by being old.
NEVER_IN_0_1 = ("breach", "privileged")
UNRECORDED_IN_0_1 = (
    "onboard_images",
    "time_over_person",
    "person_distance",
    "time_near_person",
    "time_outside_room",
    "final_load_speed",
    "roughness",
)
RANKED_BY_ERROR = ("MAVPCircle-v0", "MAVPTracking-v0")
RANKED_BY_TIME = (
    "MAVPHumans-v0",
    "MAVPHeadOn-v0",
    "MAVPCrowd-v0",
    "MAVPPillar-v0",
    "MAVPSlalom-v0",
    "MAVPHighBar-v0",
    "MAVPOpening-v0",
    "MAVPTunnel-v0",
    "MAVPWaypoints-v0",
    "MAVPThrow-v0",
)
EXPERTS = ("nmpc", "oracle", "straight", "minimal-swing", "pregenerated", "hover")
# Where the `pretrained` of 0.2 had a planning layer or a clearance map. That of 0.1 never had.
HYBRID_IN_0_2 = (
    "MAVPDelivery-v0",
    "MAVPDeliveryCrowd-v0",
    "MAVPDeliveryCrazyflie-v0",
    "MAVPCrowd-v0",
    "MAVPCircle-v0",
)


def complete(result: Values) -> Values:
    """Version 2 always has every column, the figure that its task is ranked by, and the policy's kind."""
    return result | {
        "episodes": _all_columns(result["episodes"]),
        "ranked_by": result.get("ranked_by") or _ranking_figure(result),
        "kind": result["kind"] if "kind" in result else _kind(result),
    }


def add_time_lost(result: Values) -> Values:
    """Before version 3 no person took notice of the drone, so none lost any time to it."""
    episodes = result["episodes"]
    return result | {"episodes": {"time_lost_by_people": [0.0] * len(episodes["seed"])} | episodes}


def _all_columns(episodes: Values) -> Values:
    count = len(episodes["seed"])
    added: Values = {name: [False] * count for name in NEVER_IN_0_1}
    added |= {name: [None] * count for name in UNRECORDED_IN_0_1}
    if added.keys() & episodes.keys():  # it is later than 0.1, so it must have them all
        return episodes
    return episodes | added


def _ranking_figure(result: Values) -> str:
    """A user's task that declared none was ranked by error if its reward had a tracking term."""
    env_id = result["env"].rpartition(":")[2]
    if env_id in RANKED_BY_TIME:
        return "time_to_goal"
    if env_id in RANKED_BY_ERROR or result["config"]["reward"]["tracking"] > 0:
        return "error"
    return "time_to_goal"


def _kind(result: Values) -> str | None:
    """From the policy's name. None for a user's own file or factory, of which a result holds only a hash."""
    parts = [part.strip() for part in result["policy"].split(":")]
    shielded = parts[0].lower() == "shielded"
    name, *rest = (part for part in parts if part.lower() != "shielded")
    if name.lower() == "pretrained":
        env_id = ":".join(rest) or result["env"]
        release = result["machines"][0]["packages"].get("mavp-gym", "")
        plans = env_id.rpartition(":")[2] in HYBRID_IN_0_2 and not release.startswith("0.1.")
        return "hybrid" if plans or shielded else "learned"
    if name.lower() in EXPERTS or (result.get("expert_hash") and not shielded):
        return "model-based"
    return None
