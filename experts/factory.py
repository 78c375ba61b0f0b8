"""The one factory of the shipped experts: it lays presets over one another, and builds a policy from them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from mavp_gym.envs.unwrapping import AnyEnv, unwrap
from mavp_gym.experts.mpc.controller import Controller, ControllerConfig, is_of_earlier_release, load_settings
from mavp_gym.experts.mpc.unused import Unused, refuse_unused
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
    unused: Unused = field(default_factory=dict)  # the controller's settings that this policy has no use for

    def __call__(
        self, env: AnyEnv, solver: str = "realtime", config: schema.Source | None = None, **keywords: Any
    ) -> Any:
        """The policy, with the arguments of `make_expert`. Any `keywords` go to its class."""
        controller, settings = self.configure(env, config, solver)
        return import_object(self.policy)(env, controller, settings, solver, **keywords)

    def configure(
        self, env: AnyEnv, config: schema.Source | None, solver: str = "realtime"
    ) -> tuple[type[Controller], Any]:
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
        layers = [self._preset(name) for name in presets]
        controller = import_object(self.controller)
        what = f"settings for the {self.family} expert"
        settings = schema.check(
            controller.config, schema.overlay(*layers, load_settings(config, self.family)), what
        )
        if config and not is_of_earlier_release(config, self.family):
            tuned = schema.check(controller.config, schema.overlay(*layers), what)
            self._refuse_unused(settings, tuned, layers, scene, solver)
        return controller.adapt(settings, scene)

    def _preset(self, name: str) -> dict[str, Any]:
        return load_settings(schema.shipped("experts", name), self.family)

    def _refuse_unused(
        self,
        settings: ControllerConfig,
        tuned: ControllerConfig,
        layers: list[dict[str, Any]],
        scene: Any,
        solver: str,
    ) -> None:
        values = settings.model_dump()
        usual = [tuned.model_dump(), *layers]
        unused = settings.unused(scene, solver) | self.unused
        always = unused.items() & (tuned.unused(scene, "realtime") | self.unused).items()
        refuse_unused(values, dict(sorted(always)), usual)
        # A preset may switch a feature off, and still give values for it. So may a file that began as its copy.
        family = schema.shipped("experts").glob(f"{self.family}-*.yaml")
        refuse_unused(values, unused, [*usual, *(self._preset(path.stem) for path in family)])
