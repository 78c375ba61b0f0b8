"""Running a recipe's phases, with validation, logs and checkpoints between their rounds."""

import math
import os
import shlex
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.utils import set_random_seed
from torch.utils.tensorboard import SummaryWriter

from mavp_gym import formats
from mavp_gym.agents.datasets.demonstrations import load_demonstrations
from mavp_gym.agents.features.calibration import typical_observations
from mavp_gym.agents.features.relative import Features
from mavp_gym.agents.policies.agent import Agent
from mavp_gym.agents.policies.interface import Interface
from mavp_gym.agents.policies.policy_file import Metadata
from mavp_gym.agents.recipes.recipe import Recipe, load_recipe
from mavp_gym.agents.recipes.scenes import require_one_period, training_ranges
from mavp_gym.agents.training.analytic.apg import AnalyticGradients
from mavp_gym.agents.training.checkpoint import load_checkpoint, save_checkpoint
from mavp_gym.agents.training.curve import draw_curve
from mavp_gym.agents.training.export import export
from mavp_gym.agents.training.forecast_fit import ForecastFit
from mavp_gym.agents.training.growth import widen
from mavp_gym.agents.training.imitation.phases import BehaviourCloning, DAgger
from mavp_gym.agents.training.phase import Context, Learner
from mavp_gym.agents.training.reinforcement.phases import PPO, SAC
from mavp_gym.agents.training.run_folder import RunFolder, versions
from mavp_gym.agents.training.validation import Validator, rank
from mavp_gym.agents.training.warm_start import read_actor
from mavp_gym.envs.single import MAVPEnv
from mavp_gym.errors import ConfigError
from mavp_gym.formats import schema
from mavp_gym.formats.files import write_bytes
from mavp_gym.jobs.warning_log import recorded_warnings

LEARNERS: dict[str, type[Learner]] = {
    "forecast": ForecastFit,
    "bc": BehaviourCloning,
    "dagger": DAgger,
    "apg": AnalyticGradients,
    "ppo": PPO,
    "sac": SAC,
}
Listener = Callable[[str, Learner, dict[str, Any] | None], Any]  # the phase, and the latest validation


@dataclass
class Log:
    """How far a run has come."""

    commands: list[str] = field(default_factory=list)  # the first, and each that resumed it
    phase_index: int = 0
    rounds: int = 0
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    phases: dict[str, dict[str, Any]] = field(default_factory=dict)  # each one's work, and time spent on it
    best: dict[str, Any] | None = None
    history: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Trainer:
    """`start` and `resume` check everything before they touch the run folder; `run` then does the work."""

    folder: RunFolder

    def __init__(self, recipe: Recipe, rounds: int = 0) -> None:
        self._wall_clock = time.perf_counter()
        self._cpu_clock = time.process_time()
        self.recipe = recipe
        self.log = Log()
        self._best_model = b""
        self._drawn = 0  # validations in the curve
        random = np.random.default_rng([recipe.seed, rounds])  # a resumed run must not repeat its episodes
        set_random_seed(int(random.integers(2**32)))
        self.env = MAVPEnv(recipe.env, recipe.config)
        self.features = Features(self.env, recipe.features)
        self.validate = Validator(recipe)
        self.ranges = training_ranges(recipe)
        if recipe.features.lookahead:
            require_one_period(recipe, self.env.config.control_period)
        demonstrations = None
        if recipe.bc:
            demonstrations = load_demonstrations(recipe.bc.dataset, self.env).of_each(Agent.of(self.env))
        device = _device(recipe.device)
        torch.set_num_threads(recipe.threads)
        bfloat16 = recipe.precision == "bfloat16" or (recipe.precision == "auto" and _fast_bfloat16(device))
        mirrors = [self.features.mirror(self.env, axis) for axis in recipe.symmetry_augmentation]
        self.context = Context(recipe, self.features, mirrors, device, bfloat16, random, demonstrations)

    @property
    def phase(self) -> str:
        """The name of the phase that is under way."""
        return self.recipe.phases[self.log.phase_index]

    def _build_learners(self) -> None:
        self.learners = [LEARNERS[name](self.context) for name in self.recipe.phases[self.log.phase_index :]]

    @classmethod
    def prepare(cls, recipe: Recipe) -> "Trainer":
        """A new run that has no folder yet. Whatever is wrong with the recipe shows here."""
        trainer = cls(recipe)
        weights = read_actor(recipe, trainer.env, trainer.features) if recipe.init else None
        if not weights:
            features = trainer.features
            features.calibrate(typical_observations(recipe, trainer.context.demonstrations, features.memory))
        trainer._build_learners()
        if weights:
            first = trainer.learners[0]
            first.inherit(widen(weights, first.policy.state_dict()))
        return trainer

    @classmethod
    def start(cls, recipe: Recipe, path: Path) -> "Trainer":
        """A new run, which replaces any other in this folder. The caller has claimed that."""
        trainer = cls.prepare(recipe)
        trainer.folder = RunFolder(path)
        trainer.folder.begin(recipe, trainer.env.config)
        return trainer

    @classmethod
    def resume(cls, path: Path, device: str | None = None) -> "Trainer":
        """The run in this folder, as it was at its last checkpoint."""
        folder = RunFolder(path)
        if not folder.checkpoint.is_file():
            message = f"There is no run to resume in {path}: it holds no {folder.checkpoint.name}."
            if any(path.glob("seed-*")):
                message += " For its seed-N runs, repeat the first command with --resume."
            raise ConfigError(message)
        state = load_checkpoint(folder.checkpoint)
        try:
            recipe = schema.check(Recipe, state["recipe"], f"recipe in {folder.checkpoint}")
            if load_recipe(folder.recipe) != recipe:
                raise ConfigError(f"{folder.recipe} has changed since the run began. Train it as a new run.")
            log = Log(**state["log"])
            trainer = cls(recipe.model_copy(update={"device": device or recipe.device}), log.rounds)
            trainer.recipe = recipe
            trainer.folder = folder
            trainer.log = log
            trainer._restore(state)
        except (KeyError, TypeError, AttributeError, IndexError, RuntimeError) as error:
            raise ConfigError(
                f"The checkpoint {folder.checkpoint} does not fit its run: {error!r:.300}"
            ) from None
        return trainer

    def _restore(self, state: Mapping[str, Any]) -> None:
        if difference := Interface(**state["interface"]).difference(Interface.of_drone(self.env)):
            raise ConfigError(f"The checkpoint {self.folder.checkpoint} is for another layout: {difference}.")
        self._best_model = state["best_model"].numpy().tobytes()
        self.features.load_state_dict({name: state[name] for name in self.features.learned()}, strict=False)
        self._build_learners()
        if self.learners:
            self.learners[0].load_state_dict(state["learner"])

    def run(self, listener: Listener | None = None) -> dict[str, Any]:
        """Train to the end, and return what run.json then holds."""
        if not self.learners:
            return self.report()
        self.log.commands.append(shlex.join([Path(sys.argv[0]).name, *sys.argv[1:]]))
        if self.log.best:
            # A killed run may have written a better one, which its checkpoint knows nothing of.
            write_bytes(self.folder.best, self._best_model)
            # It competes with policies that this installation scores, so its own score must be from here too.
            self.log.best = self.log.best | self.validate(self._best_model)
        self._save()
        if self.recipe.init and not self.log.history:  # so that the best is never worse than the start
            self._validate("init", self.learners[0])
        with SummaryWriter(os.fspath(self.folder.logs), purge_step=self.log.rounds + 1) as writer:
            while self.learners:
                name = self.phase
                learner = self.learners[0]
                figures = self._round(name, learner)
                for key, value in figures.items():
                    writer.add_scalar(key, value, self.log.rounds)
                if learner.done >= learner.total:
                    self._next_phase()
                elif self.log.seconds - self._saved_at >= self.recipe.checkpoint_seconds:
                    self._save()
                if listener:
                    listener(name, learner, self.log.history[-1] if self.log.history else None)
        return self.report()

    def _round(self, name: str, learner: Learner) -> dict[str, float]:
        n_evaluations = self.recipe.validation.n_evaluations
        before = learner.progress
        began = time.process_time()
        figures = learner.advance()
        if not all(parameter.isfinite().all() for parameter in learner.policy.parameters()):
            raise ConfigError(f"Training has diverged. Lower {name}.learning_rate.")
        spent = self.log.phases.get(name, {}).get("cpu_seconds", 0.0) + time.process_time() - began
        self.log.phases[name] = {learner.unit: learner.done, "cpu_seconds": spent}
        self.log.rounds += 1
        self._tick()
        if math.floor(learner.progress * n_evaluations) > math.floor(before * n_evaluations):
            for key, value in self._validate(name, learner).items():
                if isinstance(value, float):
                    figures[f"validation/{key}"] = value
        return figures | {f"progress/{name}_{learner.unit}": learner.done}

    def _next_phase(self) -> None:
        finished = self.learners.pop(0)
        self.log.phase_index += 1
        if isinstance(finished, ForecastFit):  # their labels hold features, which it has changed
            self._build_learners()
        if self.learners:
            self.learners[0].inherit(finished.policy.state_dict())
        self._save()

    def _validate(self, name: str, learner: Learner) -> dict[str, Any]:
        log = self.log
        place = {
            "phase": name,
            learner.unit: learner.done,
            "seconds": log.seconds,
            "cpu_seconds": log.cpu_seconds,
        }
        training = {"recipe": self.recipe.model_dump(mode="json"), "ranges": self.ranges, **place}
        metadata = Metadata.of_training(self.recipe.env, self.env, training)
        model = export(learner.policy, self.features, metadata, self.recipe.float16_weights)
        scores = self.validate(model)
        log.history.append(place | scores)
        write_bytes(self.folder.last, model)
        if log.best is None or rank(scores) > rank(log.best):
            log.best = log.history[-1]
            self._best_model = model
            write_bytes(self.folder.best, model)
        return scores

    def _tick(self) -> None:
        """Add the time since the last call to the log."""
        wall = time.perf_counter()
        cpu = time.process_time()
        self.log.seconds += wall - self._wall_clock
        self.log.cpu_seconds += cpu - self._cpu_clock
        self._wall_clock = wall
        self._cpu_clock = cpu

    def _save(self) -> None:
        self._tick()
        self._saved_at = self.log.seconds
        self.log.warnings += [text for text in recorded_warnings() if text not in self.log.warnings]
        self.folder.write_report(self.report())
        if self.log.best and len(self.log.history) > self._drawn:
            draw_curve(self.folder.curve, self.recipe.env, self.log.history, self.log.best)
            self._drawn = len(self.log.history)
        state = {
            "recipe": self.recipe.model_dump(mode="json"),
            "interface": Interface.of_drone(self.env).model_dump(),
            "log": asdict(self.log),
            **self.features.learned(),
            "best_model": np.frombuffer(self._best_model, np.uint8),
            "learner": self.learners[0].state_dict() if self.learners else None,
        }
        save_checkpoint(self.folder.checkpoint, state)

    def report(self) -> dict[str, Any]:
        log = {key: value for key, value in asdict(self.log).items() if key not in ("phase_index", "rounds")}
        return {
            "format_version": formats.RUN_REPORT.version,
            "env": self.recipe.env,
            "seed": self.recipe.seed,
            "finished": not self.learners,
            "versions": versions(),
            "device": str(self.context.device),
            "precision": "bfloat16" if self.context.bfloat16 and not self.recipe.sac else "float32",
            **log,
        }


def _device(name: str) -> torch.device:
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        device = torch.device(name)
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:  # torch raises each for some device
        raise ConfigError(
            f"torch cannot use the device {name!r}: {str(error).splitlines()[0]:.200}"
        ) from None
    return device


def _fast_bfloat16(device: torch.device) -> bool:
    """On a GPU, networks this small wait on kernel launches, and precision gains nothing."""
    return device.type == "cpu" and getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)()
