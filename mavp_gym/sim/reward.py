"""The reward and `info` of a step, the same for every task."""

import math

from mavp_gym.compiled.jit import jit
from mavp_gym.compiled.records import Episode, Outcome, Settings
from mavp_gym.tasks.base import FAILURE, RUNNING, SUCCESS


@jit
def describe(outcome: Outcome, episode: Episode) -> None:
    """The entries of `info` that also make sense before the first step."""
    quad, end = episode.bodies.quad_position, episode.bodies.cable_end
    outcome.swing = math.atan2(math.sqrt((end[0] - quad[0]) ** 2 + (end[1] - quad[1]) ** 2), quad[2] - end[2])
    outcome.report = episode.report
    outcome.time_to_goal = episode.time if episode.arrival < 0.0 else episode.arrival


@jit
def score(outcome: Outcome, episode: Episode, settings: Settings, verdict: int, progress: float) -> None:
    """Flags and reward, once contact has been checked and `describe` has run."""
    weights, period = settings.reward, settings.clock.period
    outcome.collision, outcome.breach = outcome.clearance <= 0.0, outcome.keep_out_clearance <= 0.0
    crashed = outcome.collision or outcome.out_of_bounds or outcome.breach
    outcome.is_success = verdict == SUCCESS and not crashed
    outcome.terminated = crashed or verdict != RUNNING
    outcome.truncated = episode.steps >= settings.max_steps and not outcome.terminated
    outcome.cost = 1.0 if crashed else 0.0

    effort = 0.0
    for value in episode.history[0]:
        effort += value * value / episode.history.shape[1]
    closeness = max(1.0 - min(outcome.clearance, outcome.keep_out_clearance) / weights.near_distance, 0.0)
    outcome.reward_progress = weights.progress * progress
    outcome.reward_tracking = (
        weights.tracking * period / (1.0 + (episode.report.error / weights.tracking_scale) ** 2)
    )
    # Giving up must not be a way to save time, so a failure or a crash pays for the steps that it cuts short.
    skipped = max(settings.max_steps - episode.steps, 0) if verdict == FAILURE or crashed else 0
    outcome.reward_time = -weights.time * period * (1 + skipped)
    outcome.reward_effort = -weights.effort * period * effort
    outcome.reward_near_miss = -weights.near_miss * period * closeness**2
    outcome.reward_success = weights.success if outcome.is_success else 0.0
    outcome.reward_crash = -weights.crash if crashed else 0.0
    outcome.reward = (
        outcome.reward_progress
        + outcome.reward_tracking
        + outcome.reward_time
        + outcome.reward_effort
        + outcome.reward_near_miss
        + outcome.reward_success
        + outcome.reward_crash
    )
