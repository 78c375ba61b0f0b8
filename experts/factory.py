"""The one factory of the shipped experts: it lays presets over one another, and builds a policy from them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from mavp_gym.envs.unwrapping import AnyEnv, unwrap
from mavp_gym.experts.mpc.controller import Controller, load_settings
from mavp_gym.formats import schema
from mavp_gym.registry import import_object


@dataclass(frozen=True)
class ExpertFactory:
    """A preset is a file of configs/experts. They apply in the order of the fields, and a missing one is an error.

    Classes are given as "module:name", so that only the expert that flies is imported.
    """

    controller: str
    family: str  # its first preset, which has every setting
    task_presets: tuple[str, ...] = ()
    # Each applies if its test holds for the environment's nominal config.
    scene_presets: Mapping[str, Callable[[Any], bool]] = field(default_factory=dict)
    # What defines a baseline. These follow a preset that the user names, so that they still define it.
    own_presets: tuple[str, ...] = ()
    # For a preset that the user names, another that then comes last.
    adjustments: Mapping[str, str] = field(default_factory=dict)
    policy: str = "mavp_gym.experts.mpc.policy:MPC"

    def __call__(
        self, env: AnyEnv, solver: str = "realtime", config: schema.Source | None = None, **keywords: Any
    ) -> Any:
        """The policy, with the arguments of `make_expert`. Any `keywords` go to its class."""
        controller, settings = self.configure(env, config)
        return import_object(self.policy)(env, controller, settings, solver, **keywords)

    def configure(self, env: AnyEnv, config: schema.Source | None) -> tuple[type[Controller], Any]:
        """The controller and its checked settings, with the arguments of `make_expert`."""
        scene = unwrap(env).config
        presets = [self.family, *self.task_presets]
        presets += [name for name, applies in self.scene_presets.items() if applies(scene)]
        # Users leave the family out of a preset's name: to a pulley, "paper" is pulley-paper.yaml.
        if isinstance(config, str) and schema.shipped("experts", f"{self.family}-{config}").is_file():
            presets += [f"{self.family}-{config}", *self.own_presets]
            if config in self.adjustments:
                presets.append(self.adjustments[config])
            config = None
        else:
            presets += self.own_presets
        sources = [*(schema.shipped("experts", name) for name in presets), config]
        layers = [load_settings(source, self.family) for source in sources]
        controller = import_object(self.controller)
        what = f"settings for the {self.family} expert"
        return controller.adapt(schema.check(controller.config, schema.overlay(*layers), what), scene)
