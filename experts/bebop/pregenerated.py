"""The baseline that plans the whole flight beforehand and then only tracks it (Potdar et al., section 5.2)."""

from typing import Any

import numpy as np

from mavp_gym.experts.bebop.policies import configure
from mavp_gym.experts.mpc.policy import MPC
from mavp_gym.policy import BatchPolicy
from mavp_gym.schema import Source


class Pregenerated(BatchPolicy):
    """People are predicted at their first velocity. It plans again only for a box that was out of range."""

    batch_size = 1

    def __init__(self, env: Any, solver: str = "realtime", config: Source | None = None) -> None:
        super().__init__(env)
        self.planner = MPC(env, *configure(env, config, "pregenerated"), solver)
        self._plans: dict[int, _Plan] = {}

    def reset(self) -> None:
        self._plans.clear()

    def planned_path(self, row: int = 0) -> dict[str, np.ndarray]:
        return self._plans[row].path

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
            plan = None if starts[row] or seen["time"] == 0 else self._plans.get(row)
            if plan is None or not boxes <= plan.boxes:
                self.planner.reset()
                self.planner.predict(observation)
                plan = self._plans[row] = _Plan(
                    self.planner, seen["time"], boxes | (plan.boxes if plan else set())
                )
            step = int((seen["time"] - plan.start) / self.planner.step + 0.01)
            node = plan.nodes[min(step, int(USED_SHARE * len(plan.nodes)))]
            actions[row] = np.clip(
                node["u"] + node["gain"] @ (observation[: len(node["x"])] - node["x"]), -1, 1
            )
        return actions


USED_SHARE = 0.8  # the share of the plan that is used, since the gains fade towards its end


class _Plan:
    def __init__(self, planner: MPC, start: float, boxes: set[bytes]) -> None:
        self.nodes, self.path, self.start, self.boxes = (
            planner.plan().copy(),
            planner.planned_path(),
            start,
            boxes,
        )
