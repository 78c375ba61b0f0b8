"""The Bebop's expert and baselines."""

from typing import Any

from mavp_gym.experts.bebop.config import NMPCConfig
from mavp_gym.experts.bebop.controller import BoxController, EllipsoidController
from mavp_gym.experts.mpc.controller import Controller
from mavp_gym.experts.mpc.policy import MPC
from mavp_gym.experts.mpc.settings import load_settings
from mavp_gym.schema import Source
from mavp_gym.tasks.delivery import DeliveryConfig
from mavp_gym.unwrapping import unwrap

CONTROLLERS: dict[str, type[Controller]] = {"box": BoxController, "ellipsoid": EllipsoidController}


def configure(
    env: Any, config: Source | None, *presets: str, model: type[NMPCConfig] = NMPCConfig, task: str = ""
) -> tuple[type[Controller], Any]:
    """The tuned settings, with those of the `task` and the nominal scene, then `presets`, then the user's."""
    scene: Any = unwrap(env).config
    applies = {
        "boxes": bool(scene.boxes),
        "estimated": scene.sensing == "estimated",
        "hall": max(scene.room[:2]) > 2 * scene.detection_range,
        "keep-out": scene.keep_out is not None,
        "load-goal": isinstance(scene, DeliveryConfig),
    }
    names = [name for name in applies if applies[name]]
    if task:
        names = [task, *names, *(f"{task}-{name}" for name in names)]
    settings = load_settings(model, "bebop", presets, config, names)
    if settings.step is None and scene.control_period < (settings.least_step or 0):
        settings = settings.model_copy(update={"step": settings.least_step})
    return CONTROLLERS[settings.geometry], settings


def nmpc(env: Any, solver: str = "realtime", config: Source | None = None) -> MPC:
    return MPC(env, *configure(env, config), solver)


def straight(env: Any, solver: str = "realtime", config: Source | None = None) -> MPC:
    """The expert without obstacle avoidance. It is as fast, so avoidance is the only difference."""
    return MPC(env, *configure(env, config, "straight"), solver)


def minimal_swing(env: Any, solver: str = "realtime", config: Source | None = None) -> MPC:
    return MPC(env, *configure(env, config, "minimal-swing"), solver)
