"""The reward and `info` of a step: the terms that every task has, and those that it declares."""

import math

from mavp_gym.compiled.angles import angle_from_axis
from mavp_gym.compiled.jit import Kernel, inline
from mavp_gym.compiled.records import Record
from mavp_gym.config import EnvConfig
from mavp_gym.errors import ConfigError
from mavp_gym.records import Episode, Outcome, Settings
from mavp_gym.sim.failures import TIMEOUT, note_failure
from mavp_gym.tasks.base import FAILURE, RUNNING, SHARED_TERMS, SUCCESS, RewardTerm, Task


def signed_weights(task: Task | type[Task], config: EnvConfig) -> dict[str, float]:
    """The reward for one unit of each term. A negative weight is refused, since it would pay for a crash."""
    weights: dict[str, float] = {}
    for term in SHARED_TERMS + task.reward_terms:
        weight = getattr(config.reward, term.name, None)
        if weight is None:
            raise ConfigError(f"The reward term {term.name!r} needs the config key reward.{term.name}.")
        if weight < 0:
            effect = "a cost into a reward" if term.cost else "a reward into a cost"
            raise ConfigError(
                f"reward.{term.name} is {weight:g}, which would turn {effect}. "
                f"Weights are positive, and those of costs are subtracted: did you mean {-weight:g}?"
            )
        weights[term.name] = -weight if term.cost else weight
    return weights


def with_term(scoring: Kernel, term: RewardTerm) -> Kernel:
    """The scoring phase, with one of the task's own terms added."""
    name = term.name
    key = term.info_key

    @inline
    def scoring_with_term(outcome: Record, episode: Episode, settings: Settings) -> None:
        episode.terms[name] = 0.0
        scoring(outcome, episode, settings)
        paid = settings.terms[name] * episode.terms[name]
        outcome[key] = paid
        outcome.reward += paid

    return scoring_with_term


@inline
def measure_swing(outcome: Outcome, episode: Episode) -> None:
    quad = episode.bodies.quad_position
    end = episode.bodies.cable_end
    across = math.sqrt((end[0] - quad[0]) ** 2 + (end[1] - quad[1]) ** 2)
    outcome.swing = angle_from_axis(across, quad[2] - end[2])


@inline
def describe(outcome: Outcome, episode: Episode) -> None:
    """The task's entries of `info`. They also make sense before the first step."""
    outcome.report = episode.report
    outcome.time_to_goal = episode.time if episode.arrival < 0.0 else episode.arrival


@inline
def score(outcome: Outcome, episode: Episode, settings: Settings, verdict: int, progress: float) -> None:
    """Flags and reward, once contact has been checked and `describe` has run."""
    weights = settings.reward
    period = settings.clock.period
    outcome.collision = outcome.clearance <= 0.0
    outcome.breach = outcome.keep_out_clearance <= 0.0 or outcome.speed_margin < 0.0
    unsafe = outcome.collision or outcome.out_of_bounds or outcome.breach
    crashed = outcome.collision or outcome.out_of_bounds or (outcome.breach and settings.terminate_on_breach)
    if unsafe or verdict == FAILURE:
        note_failure(outcome, episode, verdict)
        episode.failure.breached |= outcome.breach and not settings.terminate_on_breach
    elif episode.failure.cause == TIMEOUT:
        episode.failure.time = episode.time
    # Where an episode goes on after a breach, `cost` alone charges for it. The reward is then that of the task.
    completed = verdict == SUCCESS and not crashed
    outcome.is_success = completed and not episode.failure.breached
    outcome.terminated = crashed or verdict != RUNNING
    outcome.truncated = episode.steps >= settings.max_steps and not outcome.terminated
    outcome.cost = 1.0 if unsafe else 0.0

    effort = change = 0.0
    n_actions = episode.history.shape[1]
    for i in range(n_actions):
        value = episode.history[0, i]
        effort += value * value / n_actions
        change += abs(value - episode.history[1, i])
    # A margin of speed, in m/s, counts as that many metres.
    nearest = min(outcome.clearance, outcome.keep_out_clearance, max(outcome.speed_margin, 0.0))
    closeness = max(1.0 - nearest / weights.near_distance, 0.0)
    outcome.reward_progress = weights.progress * progress
    outcome.reward_tracking = (
        weights.tracking * period / (1.0 + (episode.report.error / weights.tracking_scale) ** 2)
    )
    # Giving up must not be a way to save time, so a failure or a crash pays for the steps that it cuts short.
    skipped = max(settings.max_steps - episode.steps, 0) if verdict == FAILURE or crashed else 0
    outcome.reward_time = -weights.time * period * (1 + skipped)
    outcome.reward_effort = -weights.effort * period * effort
    outcome.reward_roughness = -weights.roughness * change / n_actions if episode.steps > 1 else 0.0
    outcome.reward_near_miss = -weights.near_miss * period * closeness**2
    outcome.reward_success = weights.success if completed else 0.0
    outcome.reward_crash = -weights.crash if crashed else 0.0
    outcome.reward = (
        outcome.reward_progress
        + outcome.reward_tracking
        + outcome.reward_time
        + outcome.reward_effort
        + outcome.reward_roughness
        + outcome.reward_near_miss
        + outcome.reward_success
        + outcome.reward_crash
    )
