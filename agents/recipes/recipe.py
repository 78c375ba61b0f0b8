"""A training recipe as a whole, and reading one. The modules named `*_settings` have its sections."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import Field

from mavp_gym import formats
from mavp_gym.agents.policies.specs import SHIPPED
from mavp_gym.agents.recipes.paths import resolve_data, resolve_init
from mavp_gym.agents.recipes.phase_settings import (
    DEFAULT_FINAL_STD,
    DEFAULT_STD,
    APGSettings,
    CloningSettings,
    DAggerSettings,
    ForecastSettings,
    PPOSettings,
    Rollouts,
    SACSettings,
)
from mavp_gym.agents.recipes.policy_settings import FeatureSettings, Network
from mavp_gym.agents.recipes.scene_settings import TrainingScenes, Validation
from mavp_gym.errors import ConfigError
from mavp_gym.formats import schema
from mavp_gym.formats.files import user_path
from mavp_gym.formats.schema import AnyCase, Document, NonNegative
from mavp_gym.registry import import_object, lookup

PHASES = ("forecast", "bc", "dagger", "apg", "ppo", "sac")
# Without `features.target`, their recipes have always meant the drone, and their policies need the same features.
TARGET_IS_THE_DRONE = ("MAVPTunnel-v0", "MAVPTracking-v0", "MAVPThrow-v0")
MAX_BASES = 8


class Recipe(Document):
    """The phases that are present run in the order of `PHASES`, each from the policy of the one before.

    A file may also have the key `base`, which `load_recipe` replaces by that recipe's keys.
    """

    format_version: int = formats.RECIPE.version  # optional in a file that you write
    env: str = "MAVPHumans-v0"  # the id of the environment that the policy is for
    config: dict[str, Any] = {}  # its config keys, in training and in validation
    # the seed of the first weights and of the training episodes
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    device: str = "cpu"  # torch's device; the simulator stays on the CPU
    threads: Annotated[int, Field(ge=1, le=256)] = 1  # the number of torch's threads
    # The precision of training. `auto` is bfloat16 on processors with AVX-512 BF16.
    precision: Annotated[Literal["auto", "float32", "bfloat16"], AnyCase] = "auto"
    float16_weights: bool = False  # store the layers' weights in float16, which halves their size
    checkpoint_seconds: NonNegative = 30.0  # the time between checkpoints
    init: str | None = None  # a policy to start from: "pretrained", a file or a run folder
    features: FeatureSettings = FeatureSettings()
    network: Network = Network()
    # The axes, of x and y, in which labels are also learned as their mirror images.
    symmetry_augmentation: Annotated[list[Literal["x", "y"]], Field(max_length=2)] = []
    training: TrainingScenes = TrainingScenes()
    validation: Validation = Validation()
    forecast: ForecastSettings | None = None  # the phase that fits a planning layer's forecast
    bc: CloningSettings | None = None  # the phase of behaviour cloning
    dagger: DAggerSettings | None = None  # the phase of DAgger
    apg: APGSettings | None = None  # the phase of analytic policy gradients
    ppo: PPOSettings | None = None  # the phase of PPO
    sac: SACSettings | None = None  # the phase of SAC

    @property
    def phases(self) -> list[str]:
        return [name for name in PHASES if getattr(self, name) is not None]

    @property
    def online_phases(self) -> dict[str, Rollouts]:
        """Those in which the policy flies episodes, by name."""
        return {name: phase for name in PHASES if isinstance(phase := getattr(self, name), Rollouts)}

    @property
    def fine_tunes(self) -> bool:
        """Whether PPO begins from a policy that can fly, and not from scratch."""
        return self.ppo is not None and (bool(self.init) or self.phases[0] != "ppo")

    def locate_init(self) -> str:
        """`init`; or if that is a folder of training seeds, the run with this recipe's seed."""
        given = self.init or ""
        path = user_path(given)
        shipped = given.strip().lower() in SHIPPED
        if not shipped and not path.exists() and schema.shipped("training", path.name).is_file():
            raise ConfigError(
                f"init: {given} does not exist. Run `mavp train {path.name} --out {given}` first."
            )
        own = path / f"seed-{self.seed}"
        return str(own) if own.is_dir() else given

    @pydantic.model_validator(mode="after")
    def _runnable(self) -> Self:
        if not self.phases:
            raise ValueError(f"there is nothing to do: give at least one of {', '.join(PHASES)}")
        if self.sac:
            self._check_sac()
        self._check_lookahead()
        if self.ppo:
            self._check_ppo(self.ppo)
        self._check_scenes()
        return self

    def _check_sac(self) -> None:
        if len(self.phases) > 1 or self.init:
            raise ValueError("sac trains from scratch, so it cannot be combined with init or another phase")
        if self.features.lookahead:
            raise ValueError("sac cannot begin from the action of features.lookahead. Use ppo")
        if self.network.levels:
            raise ValueError("sac's networks need continuous actions: set network.levels to null")
        if self.network.shared_hidden:
            raise ValueError("sac's critics have layers of their own: set network.shared_hidden to false")

    def _check_lookahead(self) -> None:
        if not self.features.lookahead:
            if self.forecast:
                raise ValueError("the phase forecast trains a part of features.lookahead, which is off")
            return
        if not (self.forecast or self.init):
            raise ValueError("features.lookahead needs a forecast: add the phase `forecast: {}`, or an init")
        if self.network.levels:
            raise ValueError("features.lookahead needs continuous actions: set network.levels to null")
        for name, phase in self.online_phases.items():
            if getattr(phase, "action_repeat", 1) > 1:
                raise ValueError(
                    f"features.lookahead decides in every step, so set {name}.action_repeat to 1"
                )

    def _check_ppo(self, ppo: PPOSettings) -> None:
        if self.fine_tunes and ppo.steps <= ppo.critic_warmup:
            raise ValueError("ppo.steps must exceed ppo.critic_warmup, in which the policy does not change")
        if ppo.privileged_critic and self.network.shared_encoder:
            raise ValueError("ppo.privileged_critic needs an encoder of its own, not network.shared_encoder")
        if ppo.privileged_critic and self.features.canonicalize_y:
            raise ValueError("ppo.privileged_critic does not work with features.canonicalize_y")
        if ppo.critic_hidden and self.network.shared_hidden:
            raise ValueError("ppo.critic_hidden needs layers of its own, not network.shared_hidden")
        if self.network.levels and (ppo.std != DEFAULT_STD or ppo.final_std != DEFAULT_FINAL_STD):
            raise ValueError(
                "with network.levels there is no ppo.std or final_std: ent_coef sets the exploration"
            )

    def _check_scenes(self) -> None:
        if any(scene.procedural for scene in self.validation.scenes):
            raise ValueError("procedural is for training.scenes: validation needs scenes that stay the same")
        n_scenes = len(self.training.scenes)
        for name, phase in self.online_phases.items():
            for level in phase.curriculum:
                if level.weights is not None and (len(level.weights) != n_scenes or not any(level.weights)):
                    raise ValueError(
                        f"{name}.curriculum: weights needs a number for each of training.scenes, not all 0"
                    )
            if phase.n_envs < n_scenes:
                raise ValueError(f"{name}.n_envs is less than the number of training.scenes")


def load_recipe(source: schema.Source, overrides: Mapping[str, Any] | None = None) -> Recipe:
    """A mapping, a YAML file or the name of a shipped recipe, with `overrides` laid over it."""
    values = schema.overlay(_read(source), schema.load(overrides, "training"))
    resolve_data(values, Path.cwd())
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
        resolve_init(values, folder)
        resolve_data(values, folder)
    base = values.pop("base", None)
    if base is None:
        return values
    if not isinstance(base, str):
        raise ConfigError(f"base must be a recipe's name or file, not {base!r:.80}.")
    if depth == MAX_BASES:
        raise ConfigError(f"base: {base} leads in a circle, or through more than {MAX_BASES} recipes.")
    beside = folder / user_path(base)
    return schema.overlay(_read(beside if beside.is_file() else base, depth + 1), values)
