"""What the API reference shows, as directives for Sphinx's autodoc. `docs/conf.py` appends them to `docs/api.md`."""

import importlib
import inspect
import pkgutil
from collections.abc import Iterator
from dataclasses import dataclass, is_dataclass
from typing import Any

from tools.field_comments import field_comment

MODULES = (
    "mavp_gym",
    "mavp_gym.experts",
    "mavp_gym.agents",
    "mavp_gym.agents.features",
    "mavp_gym.agents.sb3",
    "mavp_gym.evaluation",
    "mavp_gym.pilot",
    "mavp_gym.pilot.links.px4",
    "mavp_gym.wrappers",
    "mavp_gym.extend",
)
# Users get these from `gym.make` and its like, and never import them.
ENVIRONMENTS = (
    "mavp_gym.envs.single:MAVPEnv",
    "mavp_gym.envs.vector:MAVPVectorEnv",
    "mavp_gym.agents.training.analytic.differentiable_env:DifferentiableEnv",
)
# The methods and properties that users call or override. A class's other members are internal.
METHODS = {
    "MAVPEnv": "reset step set_goal configure snapshot render close config",
    "MAVPVectorEnv": "reset step set_goal configure get_attr set_attr snapshot render",
    "DifferentiableEnv": "reset step detach close",
    "SafetyFilter": "intervention_rate",
    "RecipeEnv": "policy_kwargs save_policy",
    "Flight": "summary columns save_csv",
    "Pilot": "measure command set_goal set_radius check override forget stop reset estimate diagnostics",
    "Link": "problem send_pose prepare check_arming keep_alive arm take_off move_by hover_thrust send land "
    "is_landing disarm needs_poses",
    "Layout": "view split join",
    "Task": "draw judge observe",
    "ExtraTerms": "terms",
    "TaskMPC": "terms obstacle_terms predict reset planned_path failed",
    "Vehicle": "rate rest orientation project bodies geometry observe input_map cable_range planning_rate filters",
}
# Their fields are config keys, which have pages of their own.
CONFIGS = ("EnvConfig", "BebopEnvConfig", "Reward", "VehicleConfig", "TaskMPCConfig")


@dataclass(frozen=True)
class Entry:
    """One public name of a module."""

    module: str
    name: str

    @property
    def value(self) -> Any:
        return pkgutil.resolve_name(f"{self.module}:{self.name}")

    @property
    def methods(self) -> list["Entry"]:
        return [Entry(self.module, f"{self.name}.{each}") for each in METHODS.get(self.name, "").split()]

    @property
    def fields(self) -> dict[str, str]:
        """A class's own annotated attributes, each with its comment. A dataclass may document them as arguments."""
        if not inspect.isclass(self.value) or self.name in CONFIGS:
            return {}
        if is_dataclass(self.value) and "Args:" in (self.value.__doc__ or ""):
            return {}
        names = [name for name in inspect.get_annotations(self.value) if not name.startswith("_")]
        return {name: field_comment(self.value, name) for name in names}


def sections() -> dict[str, list[Entry]]:
    """The entries under each heading."""
    found = {"Environments": [Entry(*path.split(":")) for path in ENVIRONMENTS]}
    for module in MODULES:
        found[module] = [Entry(module, name) for name in importlib.import_module(module).__all__]
    return found


def _directives(entry: Entry) -> Iterator[str]:
    value = entry.value
    yield f".. currentmodule:: {entry.module}\n"
    if inspect.isclass(value):
        yield f".. autoclass:: {entry.name}\n"
        for name, comment in entry.fields.items():
            yield f"   .. attribute:: {name}\n      :no-contents-entry:\n\n      {comment}\n"
        for method in entry.methods:
            kind = "autoproperty" if isinstance(method.value, property) else "automethod"
            yield f"   .. {kind}:: {method.name.partition('.')[2]}\n"
    elif callable(value):
        yield f".. autofunction:: {entry.name}\n"
    else:
        yield f".. data:: {entry.name}\n   :value: {value!r}\n"


def api_reference() -> str:
    """As MyST Markdown."""
    parts = []
    for heading, entries in sections().items():
        directives = "\n".join(line for entry in entries for line in _directives(entry))
        parts.append(f"## {heading}\n\n```{{eval-rst}}\n{directives}```\n")
    return "\n".join(parts)
