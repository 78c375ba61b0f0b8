"""Migrations of experts' settings. The old names here are those of releases 0.1 and 0.2, and never change."""

from collections.abc import Mapping
from typing import Any

from mavp_gym.formats.versions import Format, Values, rename_keys

# Of every MPC, a user's own too.
SHARED_RENAMES = {
    "rivals": "multi_start",
    "multi_start.escape_solves": "continuation_solves",
    "first_solves": "cold_start_solves",
}
FAMILY_RENAMES = {
    "bebop": {
        "weights.field": "potential_field",
        "weights.speeding": "speed_violation",
        "weights.overhead": "height_violation",
        "weights.overswing": "swing_violation",
        "weights.obedience": "input_tracking",
        "weights.sill": "gap_edge",
        "people.field": "field_range",
        "people.growth": "inflation",
        "boxes.field": "field_range",
        "boxes.growth": "inflation",
        "gaps.field": "field_range",
        "gaps.growth": "inflation",
        "wall_field": "wall_field_range",
        "ceiling_field": "ceiling_field_range",
        "crowd_wariness": "crowd_field_gain",
        "fade": "discount_rate",
        "anticipation": "acceleration_time_constant",
        "guide": "reference_path",
        "guide_speed": "reference_speed",
        "guide_lead": "reference_lead",
        "sill_margin": "gap_edge_margin",
        "search.decay": "risk_range",
        "search.decay_growth": "inflation",
        "search.fade": "discount_rate",
        "search.speeding": "speed_violation",
        "search.wall_field": "wall_field_range",
        "search.obedience": "input_tracking",
        "search.tracking": "path_tracking",
    },
    "pulley": {
        "guide": "reference_path",
        "reference_path.standoff": "min_wall_distance",
        "reference_path.berth": "margin",
        "inputs.headroom": "saturation",
        "give_up_cost": "divergence_threshold",
    },
    "slack": {"headroom": "ceiling_margin", "leeway": "constraint_tolerance"},
    "goal": {
        "field": "potential_field",
        "reach": "field_range",
        "wall_reach": "wall_field_range",
        "growth": "inflation",
        "fade": "discount_rate",
    },
}


class ExpertFormat(Format):
    """A file of settings does not say which expert it is for, and a user's expert may have a key of any name.

    So it is migrated by the expert that reads it, with `for_family`. Until then it stays as it was written, which
    is also how a leaderboard result has hashed it.
    """

    def upgrade(self, values: Mapping[str, Any], origin: str) -> Values:
        """Only refuses an unknown version."""
        self.stated_version(values, origin)
        return dict(values)

    def for_family(self, family: str | None) -> Format:
        """The format of one family of shipped experts, or with None, of a user's own MPC."""
        renames = SHARED_RENAMES | FAMILY_RENAMES.get(family or "", {})
        return Format(self.version, {2: rename_keys(renames)})
