"""What a training recipe may say."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import Field

from mavp_gym.agents.policies.specs import BEST, SHIPPED
from mavp_gym.errors import ConfigError
from mavp_gym.formats import schema
from mavp_gym.formats.files import user_path
from mavp_gym.formats.schema import AnyCase, Document, NonNegative, Positive, Range, Section
from mavp_gym.registry import import_object, lookup


def _number(value: Any) -> Any:
    """YAML reads 1e6 as text."""
    return float(value) if isinstance(value, str) else value


Whole = Annotated[int, pydantic.BeforeValidator(_number), Field(ge=0, le=10**12)]
Count = Annotated[Whole, Field(ge=1)]
Batch = Annotated[Whole, Field(ge=2, le=2**16)]
Share = Annotated[float, Field(ge=0, le=1)]
Widths = Annotated[list[Annotated[int, Field(ge=1, le=2048)]], Field(min_length=1, max_length=8)]
Spread = Positive | list[Positive]  # one standard deviation for all actions, or one for each
PHASES = ("forecast", "bc", "dagger", "apg", "ppo", "sac")
# Without `features.target`, their recipes have always meant the drone, and their policies need the same features.
TARGET_IS_THE_DRONE = ("MAVPTunnel-v0", "MAVPTracking-v0", "MAVPThrow-v0")
MOST_BASES = 8
DEFAULT_SPREADS = 0.5, 0.15  # of PPO's Gaussian, at its start and its end
MAX_HELD = 2 * 10**6  # labels or transitions in memory, which keeps a run under 4 GB


class Variety(Section):
    """Ranges from which a scene is drawn anew in every round. What is left out stays as the scene has it."""

    length: Range[Annotated[float, Field(ge=2, le=100)]] | None = None  # of the room, in metres
    width: Range[Annotated[float, Field(ge=1.5, le=100)]] | None = None
    ceiling: Range[Annotated[float, Field(ge=1, le=20)]] | None = None
    anywhere: Share = 0.0  # of the scenes, whose starts and goals lie anywhere and not at the room's ends
    boxes: Range[Annotated[int, Field(ge=0, le=20)]] = (0, 0)
    furniture: Range[Annotated[int, Field(ge=0, le=20)]] = (0, 0)  # tables, doorways, boxes and bystanders
    goal_table: Share = 0.0  # of the scenes, whose goal is just above a table
    recipient: Share = 0.0  # of the scenes, in which someone stands by the goal
    people_density: Range[Annotated[float, Field(ge=0, le=1)]] | None = None  # for each square metre
    person_width: Range[Positive] | None = None
    person_height: Range[Positive] | None = None
    person_speed: Range[Positive] | None = None  # times the scene's
    person_acceleration: Range[Positive] | None = None  # m/s^2 at most
    scripted: Share = 0.0  # of the people, who keep to a path at one pace and give way to nobody
    vehicle: dict[str, Range[Positive]] = {}  # such as load_mass and cable_length
    spread: Annotated[float, Field(ge=0, lt=1)] = 0.1  # of those, from one episode to the next
    tracks: Annotated[list[str], Field(max_length=100)] = []  # recordings of crowds
    recorded: Share = 0.5  # of the scenes, which replay one of them


class Scene(Section):
    """A variant of the recipe's environment, or another one with the same layout."""

    env: str | None = None
    config: dict[str, Any] = {}
    share: Positive = 1.0
    variety: Variety | None = None  # in training only


class Level(Section):
    """A step of a curriculum. It lasts until training episodes succeed often enough, or its time is up."""

    config: dict[str, Any]
    success: Share = 0.8
    until: Share = 0.5  # of the phase
    # Of `practice.scenes`, in place of their own. Each scene keeps at least one episode.
    shares: list[NonNegative] | None = None


class TrainingScenes(Section):
    config: dict[str, Any] = {}  # for training only: domain randomisation, reward weights
    scenes: Annotated[list[Scene], Field(min_length=1, max_length=32)] = [Scene()]
    # With estimated sensing, filter only the obstacles. The vehicle's filters are accurate, and most of the cost.
    exact_vehicle: bool = False


class Validation(Section):
    episodes: Annotated[Count, Field(le=10**5)] = 200  # of each scene
    times: Annotated[int, Field(ge=1, le=1000)] = 10  # in each phase
    scenes: Annotated[list[Scene], Field(min_length=1, max_length=32)] = [Scene()]


class FeatureSettings(Section):
    ignore: list[str] = ["time", "recent_actions"]  # blocks of the observation
    mirror: bool = False  # turn every scene so that the goal lies ahead in x
    mirror_y: bool = False  # and so that the drone is on the +y side
    # Where to get to, and the body that has to. `load_recipe` fills in the task's own body.
    target: tuple[str, str] = ("goal", "quad_position")
    differences: list[tuple[str, str]] = []  # more features: one block minus another
    logarithms: list[str] = []  # and distances that matter most when they are small
    # The time constants, in seconds, of filters over past observations. With none, the policy has no memory.
    memory: Annotated[list[Annotated[float, Field(ge=0.01, le=100)]], Field(max_length=8)] = []
    proximity: bool = False  # finer features near obstacles, walls and the goal, and with memory the wind
    clearance_map: bool = False  # how near the obstacles would come in each of a set of manoeuvres
    # A learned forecast of the obstacles, and a search of manoeuvres against it. A network may correct its action.
    lookahead: bool = False


class Network(Section):
    encoder: Widths = [64, 64]  # applied to each obstacle
    hidden: Widths = [128, 128]
    shared_encoder: bool = False  # between PPO's actor and critic
    shared_hidden: bool = False  # PPO's critic reads the actor's last hidden layer, and has none of its own
    # Each action is a choice among these values, in rising order. With null it is a Gaussian's sample.
    levels: (
        Annotated[list[Annotated[float, Field(ge=-1, le=1)]], Field(min_length=2, max_length=64)] | None
    ) = None
    action_scale: Annotated[float, Field(gt=0, le=1)] = 1.0  # about how large the actions are; not for SAC

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.levels and self.levels != sorted(set(self.levels)):
            raise ValueError("levels must be in rising order, and each stand once")
        if self.levels and self.action_scale != 1:
            raise ValueError("levels set the size of the actions, so action_scale must be 1")
        if self.shared_hidden and not self.shared_encoder:
            raise ValueError("shared_hidden needs shared_encoder")
        return self


class Phase(Section):
    optimizer: Annotated[Literal["muon", "adam"], AnyCase] = "muon"
    learning_rate: Positive = 2e-3
    weight_decay: NonNegative = 0.0


class ForecastSettings(Phase):
    rounds: Annotated[int, Field(ge=1, le=10_000)] = 16  # of 2,048 new episodes each
    learning_rate: Positive = 6e-3
    weight_decay: NonNegative = 0.02


class Cloning(Phase):
    dataset: str  # a folder from `mavp collect`, or the id of a local Minari data set
    updates: Count = 5000
    batch_size: Batch = 512


class Rollouts(Section):
    """The episodes that a phase flies."""

    n_envs: Annotated[Count, Field(le=2**14)] = 32
    curriculum: list[Level] = []
    replay_failures: Annotated[float, Field(ge=0, le=0.9)] = 0.0  # of episodes, which repeat an unsafe one


class Labelling(Rollouts):
    """How an expert labels the states that a student reaches."""

    expert: str = "nmpc"  # anything that `load_policy` takes
    expert_config: dict[str, Any] = {}  # laid over an expert's settings
    labels: Annotated[Count, Field(le=MAX_HELD)] = 100_000
    rounds: Annotated[int, Field(ge=1, le=10_000)] = 20
    batch_size: Batch = 512
    expert_until: Share = 0.2  # of the phase, over which the expert hands the controls to the student
    noise: NonNegative = 0.1  # on the actions that are flown, never on the labels


class Dagger(Labelling, Phase):
    updates: Count = 5000  # in all


class SmoothCost(Section):
    """Weights, per second, of what analytic gradients descend."""

    distance: NonNegative = 0.6  # per metre from the goal
    arrival: NonNegative = 2.0  # of not being at the goal, which levels off within a metre
    goal_slack: NonNegative = 0.1  # m from the goal that count as being there
    settling: NonNegative = 0.5  # m from the goal that each m/s counts as, on tasks with a `goal_speed`
    collision: NonNegative = 20.0  # per metre past an obstacle or a keep-out zone, at contact
    per_metre: bool = True  # if false, `collision` is per second, and its gradient is exact
    taper: NonNegative = 0.1  # m per m by which boxes widen below their tops, which shows the way over them
    margin: Positive = 0.15  # m of clearance at which that cost begins
    flatness: Positive = 4.0  # times thinner is that margin vertically, since nobody jumps
    gaps: NonNegative = 0.0  # per pass through a thin wall, at contact; if set, it replaces `collision` there
    walls: NonNegative = 10.0  # for a hull at a wall, the floor or the ceiling
    effort: NonNegative = 0.01


class CriticSettings(Phase):
    """A learned cost to go, at the end of each horizon."""

    gamma: Share = 0.97  # for each decision
    td_lambda: Share = 0.95
    n_epochs: Annotated[int, Field(ge=1, le=100)] = 1  # over each horizon's decisions
    minibatches: Annotated[int, Field(ge=1, le=1000)] = 4


class APGSettings(Rollouts, Phase):
    n_envs: Annotated[Count, Field(le=2**11)] = 256
    steps: Count = 2_000_000  # decisions
    horizon: Annotated[int, Field(ge=1, le=64)] = 20  # decisions for each update
    action_repeat: Annotated[int, Field(ge=1, le=20)] = 2
    learning_rate: Positive = 4e-3
    decay: Share = 0.97  # of the gradient, for each decision that it goes back
    most_gradient: Positive = 100.0  # for one flight's state
    through_crashes: bool = True  # fly on after one, so that the gradient sees the whole obstacle
    cost: SmoothCost = SmoothCost()
    critic: CriticSettings | None = None  # with one, even `{}`, the phase is SHAC


class CostLimit(Section):
    """A Lagrange multiplier on `info["cost"]`, raised while too many training episodes end unsafely."""

    limit: Share = 0.01
    rate: Positive = 5.0  # change in the multiplier each round, per unit of excess
    most: Positive = 200.0


class Reinforcement(Rollouts, Phase):
    steps: Count = 1_000_000  # decisions
    action_repeat: Annotated[int, Field(ge=1, le=20)] = 1  # control periods for each decision, in training
    gamma: Share = 0.99  # for each decision
    reward_scale: Positive = 0.1
    cost_limit: CostLimit | None = None
    # Decisions over which the costs of a crash and a near miss rise to their full size. With those, an untrained
    # policy learns to stay where it is.
    penalty_warmup: Whole = 0
    settling: NonNegative = 0.0  # the reward for coming to rest at the goal, as a potential


class Guidance(Section):
    """DAgger beside PPO, in scenes of its own. It shows moves that exploration does not find."""

    scenes: Annotated[list[Scene], Field(min_length=1, max_length=32)] = [Scene()]
    dagger: Labelling = Labelling()  # one of its rounds comes before each rollout, until all are done
    weight: Positive = 0.1  # of the imitation loss, in every update


class PPOSettings(Reinforcement):
    n_envs: Annotated[Count, Field(le=2**14)] = 512
    n_steps: Batch = 32
    batch_size: Batch = 2048
    n_epochs: Annotated[int, Field(ge=1, le=100)] = 1
    learning_rate: Positive = 1e-3
    gae_lambda: Share = 0.9
    clip_range: Positive = 0.2
    ent_coef: NonNegative = 0.0
    final_ent_coef: NonNegative | None = None  # if given, the weight of the entropy falls or rises to this
    # Of each rollout, that is learned from. Samples with large advantages are likelier, and weigh less.
    sample_share: Annotated[float, Field(gt=0, le=1)] = 1.0
    vf_coef: Positive = 0.5
    max_grad_norm: Positive = 1.0
    std: Spread = DEFAULT_SPREADS[0]
    final_std: Spread | None = DEFAULT_SPREADS[1]  # the noise shrinks to this; with null it is learned
    # So many episodes begin each rollout as copies of one, and each has the others' advantage as its baseline.
    group_size: Annotated[int, Field(ge=1, le=64)] = 1
    privileged_critic: bool = False  # it also sees the true parameters, the wind and people's waypoints
    critic_hidden: Widths | None = None  # if not those of `network.hidden`
    guidance: Guidance | None = None
    # The hand-over from imitation. Without a clone these do nothing.
    critic_learning_rate: Positive = 2e-3  # the critic starts from nothing, so it needs more than the actor
    critic_warmup: Whole = 200_000  # steps in which the actor stays as it is
    anchor: NonNegative = 0.05  # the weight of the divergence from the clone
    anchor_steps: Count = 1_000_000  # after the warm-up, over which that weight fades

    @pydantic.model_validator(mode="after")
    def _rollout_fits(self) -> Self:
        size = self.n_envs * self.n_steps
        if size > MAX_HELD // 2:
            raise ValueError(f"n_envs x n_steps is {size}, more than the limit of {MAX_HELD // 2}")
        if size % self.batch_size:
            raise ValueError(f"batch_size must divide n_envs x n_steps, which is {size}")
        return self


class SACSettings(Reinforcement):
    optimizer: Annotated[Literal["adam"], AnyCase] = "adam"
    learning_rate: Positive = 1e-3
    buffer_size: Annotated[Count, Field(le=MAX_HELD // 4)] = 300_000
    learning_starts: Whole = 5000
    batch_size: Batch = 256
    gradient_steps: Annotated[int, Field(ge=1, le=1000)] = 1  # for each step of the whole batch
    tau: Share = 0.01
    ent_coef: Positive = 0.02  # where its automatic tuning starts


class Recipe(Document):
    """The phases that are present run in the order of `PHASES`, each from the policy of the one before.

    A file may also have the key `base`, which `load_recipe` replaces by that recipe's keys.
    """

    env: str = "MAVPHumans-v0"
    config: dict[str, Any] = {}
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    device: str = "cpu"
    threads: Annotated[int, Field(ge=1, le=256)] = 1
    precision: Annotated[Literal["auto", "float32", "bfloat16"], AnyCase] = "auto"
    checkpoint_seconds: NonNegative = 30.0
    init: str | None = None  # a policy to start from: "pretrained", a file or a run folder
    features: FeatureSettings = FeatureSettings()
    network: Network = Network()
    reflect: Annotated[list[Literal["x", "y"]], Field(max_length=2)] = []  # also learn labels' mirror images
    practice: TrainingScenes = TrainingScenes()
    validation: Validation = Validation()
    forecast: ForecastSettings | None = None
    bc: Cloning | None = None
    dagger: Dagger | None = None
    apg: APGSettings | None = None
    ppo: PPOSettings | None = None
    sac: SACSettings | None = None

    @property
    def phases(self) -> list[str]:
        return [name for name in PHASES if getattr(self, name) is not None]

    @property
    def hands_over(self) -> bool:
        """Whether PPO begins from a policy that can fly, and not from scratch."""
        return self.ppo is not None and (bool(self.init) or self.phases[0] != "ppo")

    def locate_init(self) -> str:
        """`init`; or if that is a folder of training seeds, the run with this recipe's seed."""
        given = self.init or ""
        path = user_path(given)
        shipped = given.strip().lower() in SHIPPED
        if not shipped and not path.exists() and (schema.shipped("training") / f"{path.name}.yaml").is_file():
            raise ConfigError(
                f"init: {given} does not exist. Run `mavp train {path.name} --out {given}` first."
            )
        own = path / f"seed-{self.seed}"
        return str(own) if own.is_dir() else given

    @pydantic.model_validator(mode="after")
    def _runnable(self) -> Self:
        if not self.phases:
            raise ValueError(f"there is nothing to do: give at least one of {', '.join(PHASES)}")
        if self.sac and (len(self.phases) > 1 or self.init):
            raise ValueError("sac trains from scratch, so it cannot be combined with init or another phase")
        if self.sac and self.features.lookahead:
            raise ValueError("sac cannot begin from the action of features.lookahead. Use ppo")
        if self.features.lookahead and not (self.forecast or self.init):
            raise ValueError("features.lookahead needs a forecast: add the phase `forecast: {}`, or an init")
        if self.forecast and not self.features.lookahead:
            raise ValueError("the phase forecast trains a part of features.lookahead, which is off")
        if self.ppo and self.hands_over and self.ppo.steps <= self.ppo.critic_warmup:
            raise ValueError("ppo.steps must exceed ppo.critic_warmup, in which the policy does not change")
        if self.ppo and self.ppo.privileged_critic and self.network.shared_encoder:
            raise ValueError("ppo.privileged_critic needs an encoder of its own, not network.shared_encoder")
        if self.ppo and self.ppo.privileged_critic and self.features.mirror_y:
            raise ValueError("ppo.privileged_critic does not work with features.mirror_y")
        if self.ppo and self.ppo.critic_hidden and self.network.shared_hidden:
            raise ValueError("ppo.critic_hidden needs layers of its own, not network.shared_hidden")
        if self.network.levels and (self.sac or self.features.lookahead):
            raise ValueError("sac and features.lookahead need continuous actions: set network.levels to null")
        if self.sac and self.network.shared_hidden:
            raise ValueError("sac's critics have layers of their own: set network.shared_hidden to false")
        if self.ppo and self.network.levels and (self.ppo.std, self.ppo.final_std) != DEFAULT_SPREADS:
            raise ValueError(
                "with network.levels there is no ppo.std or final_std: ent_coef sets the exploration"
            )
        if any(scene.variety for scene in self.validation.scenes):
            raise ValueError("variety is for practice.scenes: validation needs scenes that stay the same")
        for name in self.phases:
            if self.features.lookahead and getattr(getattr(self, name), "action_repeat", 1) > 1:
                raise ValueError(
                    f"features.lookahead decides in every step, so set {name}.action_repeat to 1"
                )
            for level in getattr(getattr(self, name), "curriculum", ()):
                if level.shares is not None and (
                    len(level.shares) != len(self.practice.scenes) or not any(level.shares)
                ):
                    raise ValueError(
                        f"{name}.curriculum: shares needs a number for each of practice.scenes, not all 0"
                    )
            if getattr(getattr(self, name), "n_envs", 2**14) < len(self.practice.scenes):
                raise ValueError(f"{name}.n_envs is less than the number of practice.scenes")
        return self


def load_recipe(source: schema.Source, overrides: Mapping[str, Any] | None = None) -> Recipe:
    """A mapping, a YAML file or the name of a shipped recipe, with `overrides` laid over it."""
    values = schema.overlay(_read(source), schema.load(overrides, "training"))
    _anchor_dataset(values, Path.cwd())
    _anchor_tracks(values, Path.cwd())
    recipe = schema.check(Recipe, values, "recipe" if isinstance(source, Mapping) else f"recipe {source}")
    if "target" in recipe.features.model_fields_set or recipe.env in TARGET_IS_THE_DRONE:
        return recipe
    body = import_object(lookup(recipe.env).task).goal_body
    features = recipe.features.model_copy(update={"target": ("goal", body)})
    return recipe.model_copy(update={"features": features})


def _read(source: schema.Source, depth: int = 0) -> dict[str, Any]:
    """The keys of a recipe, laid over those of the recipe that its `base` names."""
    values = schema.load(source, "training")
    folder = Path.cwd()
    if not isinstance(source, Mapping):
        folder = schema.locate(source, "training").parent
        _anchor_dataset(values, folder)
        _anchor_init(values, folder)
        _anchor_tracks(values, folder)
    if (base := values.pop("base", None)) is None:
        return values
    if not isinstance(base, str):
        raise ConfigError(f"base must be a recipe's name or file, not {base!r:.80}.")
    if depth == MOST_BASES:
        raise ConfigError(f"base: {base} leads in a circle, or through more than {MOST_BASES} recipes.")
    beside = folder / user_path(base)
    return schema.overlay(_read(beside if beside.is_file() else base, depth + 1), values)


def _anchor_init(values: dict[str, Any], folder: Path) -> None:
    """A policy beside the recipe comes before one in the working directory. A run's own best is not its start."""
    init = values.get("init")
    if isinstance(init, str) and init not in ("", BEST) and (folder / init).exists():
        values["init"] = init if folder.samefile(Path.cwd()) else str((folder / init).resolve())


def _anchor_tracks(values: dict[str, Any], folder: Path) -> None:
    """Make the paths of the recordings that are in `folder` absolute."""
    practice = values.get("practice")
    scenes = practice.get("scenes") if isinstance(practice, dict) else None
    for scene in scenes if isinstance(scenes, list) else ():
        variety = scene.get("variety") if isinstance(scene, dict) else None
        if isinstance(variety, dict) and isinstance(variety.get("tracks"), list):
            paths = [folder / user_path(str(name)) for name in variety["tracks"]]
            pairs = zip(paths, variety["tracks"], strict=True)
            variety["tracks"] = [str(path.resolve()) if path.is_file() else name for path, name in pairs]


def _anchor_dataset(values: dict[str, Any], folder: Path) -> None:
    """Make the data set's path absolute if it is in `folder`, so that a run resumes from anywhere."""
    cloning = values.get("bc")
    if isinstance(cloning, dict) and isinstance(cloning.get("dataset"), str):
        path = folder / Path(cloning["dataset"]).expanduser()
        if path.is_dir():
            cloning["dataset"] = str(path.resolve())
