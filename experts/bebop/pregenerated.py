"""The baseline that plans the whole flight beforehand and then only tracks it (Potdar et al., section 5.2)."""

from typing import Any

import numpy as np

from mavp_gym.experts.bebop.policies import configure
from mavp_gym.experts.mpc.policy import MPC
from mavp_gym.policy import BatchPolicy
from mavp_gym.schema import Source


class Pregenerated(BatchPolicy):
    """People are taken to walk on as they did at first. Only a box that was out of range brings a new plan."""

    batch_size = 1

    def __init__(self, env: Any, solver: str = "realtime", config: Source | None = None) -> None:
        super().__init__(env)
        self.planner = MPC(env, *configure(env, config, "pregenerated"), solver)
        self._flights: dict[int, _Flight] = {}

    def reset(self) -> None:
        self._flights.clear()

    def planned_path(self, row: int = 0) -> dict[str, np.ndarray]:
        return self._flights[row].path

    def act(self, observations: np.ndarray, starts: np.ndarray) -> np.ndarray:
        actions = np.zeros((len(observations), len(self.task.vehicle.actions)), np.float32)
        for row, (observation, seen) in enumerate(
            zip(observations, self.layout.view(observations), strict=True)
        ):
            slots = seen["obstacles"]
            still = (slots["present"] > 0) & ~slots["velocity"].any(axis=1)
            boxes = {
                box.tobytes()
                for box in slots[still & ~np.isclose(slots["size"], self.env_config.people.size).all(axis=1)]
            }
            flight = None if starts[row] or seen["time"] == 0 else self._flights.get(row)
            if flight is None or not boxes <= flight.boxes:
                self.planner.reset()
                self.planner.predict(observation)
                flight = self._flights[row] = _Flight(
                    self.planner, seen["time"], boxes | (flight.boxes if flight else set())
                )
            step = int((seen["time"] - flight.start) / self.planner.step + 0.01)
            node = flight.nodes[min(step, int(FLOWN * len(flight.nodes)))]
            actions[row] = np.clip(
                node["u"] + node["gain"] @ (observation[: len(node["x"])] - node["x"]), -1, 1
            )
        return actions


FLOWN = 0.8  # the share of the plan that is used, since the gains fade towards its end


class _Flight:
    def __init__(self, planner: MPC, start: float, boxes: set[bytes]) -> None:
        self.nodes, self.path, self.start, self.boxes = (
            planner.plan().copy(),
            planner.planned_path(),
            start,
            boxes,
        )
