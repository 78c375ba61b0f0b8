"""The keys of each phase of a recipe: one class for each method of learning."""

from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import Field

from mavp_gym.agents.recipes.fields import MAX_HELD, BatchSize, Count, Fraction, Whole, Widths
from mavp_gym.agents.recipes.scene_settings import CurriculumLevel, Scene, Scenes
from mavp_gym.formats.schema import AnyCase, NonNegative, Positive, Section

Std = Positive | list[Positive]  # one standard deviation for all actions, or one for each
ActionRepeat = Annotated[int, Field(ge=1, le=20)]
Epochs = Annotated[int, Field(ge=1, le=100)]
Rounds = Annotated[int, Field(ge=1, le=10_000)]
DEFAULT_STD = 0.5  # of PPO's Gaussian
DEFAULT_FINAL_STD = 0.15


class Phase(Section):
    """What every phase has."""

    optimizer: Annotated[Literal["muon", "adam"], AnyCase] = "muon"  # what takes the gradient steps
    learning_rate: Positive = 2e-3  # the optimiser's greatest step size
    weight_decay: NonNegative = 0.0  # the decoupled weight decay, as in AdamW


class ForecastSettings(Phase):
    """Fitting the planning layer's forecast of people."""

    rounds: Rounds = 16  # how many sets of 2,048 new episodes it learns from
    learning_rate: Positive = 6e-3
    weight_decay: NonNegative = 0.02


class CloningSettings(Phase):
    """Behaviour cloning."""

    dataset: str  # a folder from `mavp collect`, or the id of a local Minari data set
    updates: Count = 5000  # gradient steps
    batch_size: BatchSize = 512  # labels in each gradient step


class Rollouts(Section):
    """The episodes that a phase flies."""

    n_envs: Annotated[Count, Field(le=2**14)] = 32  # episodes that are flown at once
    curriculum: list[CurriculumLevel] = []  # easier configs to begin with, in order
    # The fraction of episodes that repeat the seed of a recent unsafe one.
    replay_failures: Annotated[float, Field(ge=0, le=0.9)] = 0.0


class Labelling(Rollouts):
    """How an expert labels the states that a student reaches."""

    expert: str = "nmpc"  # anything that `load_policy` takes
    expert_config: dict[str, Any] = {}  # laid over the expert's settings
    labels: Annotated[Count, Field(le=MAX_HELD)] = 100_000  # states that are labelled in all
    rounds: Rounds = 20  # the number of rounds over which the labels are collected
    batch_size: BatchSize = 512  # labels in each gradient step
    # The fraction of the labels over which DAgger's beta, the chance that the expert flies a step, falls to 0.
    beta_decay_fraction: Fraction = 0.2
    action_noise: NonNegative = 0.1  # a standard deviation, on the actions that are flown and not the labels


class DAggerSettings(Labelling, Phase):
    """DAgger."""

    updates: Count = 5000  # gradient steps in all


class SmoothCost(Section):
    """Weights, per second, of what analytic gradients descend."""

    distance: NonNegative = 0.6  # the cost per metre from the goal
    arrival: NonNegative = 2.0  # the cost of not being at the goal, which levels off within a metre
    goal_tolerance: NonNegative = 0.1  # m from the goal that count as being there
    speed_penalty: NonNegative = 0.5  # m from the goal that each m/s counts as, on tasks with a `goal_speed`
    collision: NonNegative = 20.0  # the cost per metre past an obstacle or a keep-out zone, at contact
    per_metre: bool = True  # if false, `collision` is per second, and its gradient is exact
    taper: NonNegative = 0.1  # m per m by which boxes widen below their tops, which shows the way over them
    margin: Positive = 0.15  # m of clearance at which the cost of a collision begins
    vertical_scale: Positive = 4.0  # the margin is so many times thinner vertically, since nobody jumps
    gaps: NonNegative = 0.0  # per pass through a thin wall, at contact; if set, it replaces `collision` there
    walls: NonNegative = 10.0  # the cost of a hull at a wall, the floor or the ceiling
    effort: NonNegative = 0.01  # the cost of the squared action


class CriticSettings(Phase):
    """A learned cost to go, at the end of each horizon."""

    gamma: Fraction = 0.97  # the discount for each decision
    td_lambda: Fraction = 0.95  # the lambda of the critic's TD(lambda) targets
    n_epochs: Epochs = 1  # passes over each horizon's decisions
    minibatches: Annotated[int, Field(ge=1, le=1000)] = 4  # gradient steps in each pass


class APGSettings(Rollouts, Phase):
    """Analytic policy gradients."""

    n_envs: Annotated[Count, Field(le=2**11)] = 256
    steps: Count = 2_000_000  # decisions in all
    horizon: Annotated[int, Field(ge=1, le=64)] = 20  # decisions for each update
    action_repeat: ActionRepeat = 2  # control periods for each decision, in training
    learning_rate: Positive = 4e-3
    gradient_discount: Fraction = 0.97  # a factor on the gradient, for each decision that it goes back
    max_grad_norm: Positive = 100.0  # the gradient for each flight's state is clipped to this
    continue_after_crash: bool = True  # fly on, so that the gradient sees the whole obstacle
    cost: SmoothCost = SmoothCost()
    critic: CriticSettings | None = None  # with one, even `{}`, the phase is SHAC


class Lagrangian(Section):
    """A Lagrange multiplier on `info["cost"]`, raised while too many training episodes end unsafely."""

    cost_limit: Fraction = 0.01  # the fraction of episodes that may end unsafely
    learning_rate: Positive = 5.0  # the multiplier's change in each round, per unit of excess
    max_multiplier: Positive = 200.0  # the multiplier is clipped to this


class Reinforcement(Rollouts, Phase):
    """What PPO and SAC share."""

    steps: Count = 1_000_000  # decisions in all; in a team, each drone's counts
    action_repeat: ActionRepeat = 1  # control periods for each decision, in training
    gamma: Fraction = 0.99  # the discount for each decision
    reward_scale: Positive = 0.1  # a factor on every reward
    lagrangian: Lagrangian | None = None  # with one, even `{}`, unsafe endings are a constraint
    # Decisions over which the costs of a crash and a near miss rise to their full size. With those, an untrained
    # policy learns to stay where it is.
    penalty_warmup: Whole = 0
    shaping_potential: NonNegative = 0.0  # the height of a potential that is greatest at rest on the goal
    # For a team: what each drone pays per second, for each metre from its place in a single file along x.
    single_file_cost: NonNegative = 0.0
    single_file_steps: Count = 10_000_000  # the decisions over which that cost falls to 0


class Guidance(Section):
    """DAgger beside PPO, in scenes of its own. It shows moves that exploration does not find."""

    scenes: Scenes = [Scene()]  # the mixture in which the expert labels
    dagger: Labelling = Labelling()  # one of its rounds comes before each rollout, until all are done
    weight: Positive = 0.1  # the weight of the imitation loss in every update


class PPOSettings(Reinforcement):
    """PPO."""

    n_envs: Annotated[Count, Field(le=2**14)] = 512
    n_steps: BatchSize = 32  # decisions of each episode in a rollout
    batch_size: BatchSize = 2048  # samples in each gradient step; it must divide n_envs x n_steps
    n_epochs: Epochs = 1  # passes over each rollout
    learning_rate: Positive = 1e-3
    gae_lambda: Fraction = 0.9  # the lambda of the generalised advantage estimate
    clip_range: Positive = 0.2  # how far the probability ratio may move from 1
    ent_coef: NonNegative = 0.0  # the weight of the entropy
    final_ent_coef: NonNegative | None = None  # if given, the weight of the entropy falls or rises to this
    # The fraction of each rollout that is learned from. Samples with large advantages are likelier, and weigh less.
    sample_fraction: Annotated[float, Field(gt=0, le=1)] = 1.0
    vf_coef: Positive = 0.5  # the weight of the critic's loss
    max_grad_norm: Positive = 1.0  # the gradient is clipped to this
    std: Std = DEFAULT_STD  # the Gaussian's first standard deviation: one number, or one for each action
    final_std: Std | None = DEFAULT_FINAL_STD  # the noise shrinks to this; with null it is learned
    # So many episodes begin each rollout as copies of one, and each has the others' advantage as its baseline.
    group_size: Annotated[int, Field(ge=1, le=64)] = 1
    # the critic also sees the true parameters, the wind and people's waypoints
    privileged_critic: bool = False
    critic_hidden: Widths | None = None  # the critic's widths, if not those of `network.hidden`
    guidance: Guidance | None = None  # with one, an imitation loss joins every update
    # After imitation or `init`, the critic's own rate. It starts from nothing, so it needs more than the actor.
    critic_learning_rate: Positive = 2e-3
    critic_warmup: Whole = 200_000  # after imitation or `init`, the steps in which only the critic learns
    kl_coef: NonNegative = 0.05  # the weight of the KL divergence from the policy that PPO began with
    kl_decay_steps: Count = 1_000_000  # the steps after the warm-up over which that weight falls to 0

    @property
    def rollout_size(self) -> int:
        return self.n_envs * self.n_steps

    @pydantic.model_validator(mode="after")
    def _rollout_fits(self) -> Self:
        limit = MAX_HELD // 2
        if self.rollout_size > limit:
            raise ValueError(f"n_envs x n_steps is {self.rollout_size}, more than the limit of {limit}")
        return self


class SACSettings(Reinforcement):
    """SAC."""

    optimizer: Annotated[Literal["adam"], AnyCase] = "adam"
    learning_rate: Positive = 1e-3
    buffer_size: Annotated[Count, Field(le=MAX_HELD // 4)] = 300_000  # transitions in the replay buffer
    learning_starts: Whole = 5000  # random decisions before the first update
    batch_size: BatchSize = 256  # transitions in each gradient step
    # gradient steps for each step of the whole batch
    gradient_steps: Annotated[int, Field(ge=1, le=1000)] = 1
    tau: Fraction = 0.01  # the rate at which the target critics follow
    ent_coef: Positive = 0.02  # the weight of the entropy at which its automatic tuning starts
