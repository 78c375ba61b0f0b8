"""What a fit found, and the config file that holds it."""

from dataclasses import dataclass
from typing import Any

import yaml

from mavp_gym import formats
from mavp_gym.fitting.airframe import MEASURED_BY_HAND
from mavp_gym.fitting.prediction import Predictions
from mavp_gym.fitting.team import Drone
from mavp_gym.fitting.uncertainty import CONFIDENCE, Estimate
from mavp_gym.vehicles.base import VehicleConfig


@dataclass(frozen=True)
class Fit:
    vehicle: str
    # The vehicle's numbers and `lag`; then whatever else the logs need, such as `rate_feedforward` or an effect.
    parameters: dict[str, Estimate]
    config: VehicleConfig
    fitted: list[Predictions]
    tested: list[Predictions]
    held_masses: tuple[str, ...] = ()  # which episodes must not vary
    drones: tuple[Drone, ...] = ()  # of a team

    @property
    def n_drones(self) -> int:
        return self.fitted[0].recording.n_drones

    def to_yaml(self) -> str:
        """An environment config, with each value's interval as a comment."""
        lag = self.parameters["lag"]
        lines = [
            f"# From `mavp fit`. The comments give {CONFIDENCE:.0%} intervals.",
            self._line("format_version", formats.CONFIG.version),
            self._line("vehicle_type", self.vehicle),
            self._line("lag", lag.value),
        ]
        if self.n_drones > 1:
            lines.insert(-1, self._line("n_drones", self.n_drones))
        # A log that was stamped on board shows no lag, though the radio and the motion capture add one.
        if lag.low > 0:
            lines.append("lag_is_measured: true  # so `conditions` keep it")
        if self.held_masses:
            lines.append("randomize:  # there is too little thrust for episodes to draw heavier ones")
            lines += [f"  {name}: 0" for name in self.held_masses]
        lines.append("vehicle:")
        lines += [f"  {self._line(*item)}" for item in self.config.model_dump(mode="json").items()]
        return "\n".join(lines) + "\n"

    def _line(self, name: str, value: Any) -> str:
        text = yaml.safe_dump({name: value}, default_flow_style=True, width=1000).strip()[1:-1]
        if not (found := self.parameters.get(name)):
            return text
        if found.status == "held":
            return f"{text}  # the default{': measure yours' if name in MEASURED_BY_HAND else ''}"
        if found.status in ("fixed", "assumed"):
            return f"{text}  # {found.status}"
        doubt = "" if found.status == "determined" else ", not determined"
        if found.best_fit is not None:
            doubt += ", so this is the default"
        return f"{text}  # {found.low:.3g} to {found.high:.3g}{doubt}"
