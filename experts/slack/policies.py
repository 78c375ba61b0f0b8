"""The slack-cable vehicle's expert and baseline."""

from typing import Any

from mavp_gym.experts.mpc.settings import load_settings
from mavp_gym.experts.slack.config import SlackExpertConfig
from mavp_gym.experts.slack.expert import SlackExpert
from mavp_gym.experts.slack.planner import Plan
from mavp_gym.schema import Source


def nmpc(env: Any, solver: str = "realtime", config: Source | None = None) -> SlackExpert:
    return SlackExpert(env, load_settings(SlackExpertConfig, "slack", (), config), solver)


def straight(env: Any, solver: str = "realtime", config: Source | None = None) -> SlackExpert:
    """The expert's tracker on straight lines, blind to obstacles. It lets go at the standoff."""
    return SlackExpert(env, load_settings(SlackExpertConfig, "slack", ("straight",), config), solver)


def follow(env: Any, plan: Plan, solver: str = "realtime", config: Source | None = None) -> SlackExpert:
    """The expert's tracker on a plan of one's own."""
    return SlackExpert(env, load_settings(SlackExpertConfig, "slack", (), config), solver, plan)
