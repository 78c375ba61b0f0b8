"""The baseline that plans the whole flight beforehand and then only tracks it (Potdar et al., section 5.2)."""

import numpy as np

from mavp_gym.envs.unwrapping import AnyEnv
from mavp_gym.experts.mpc.controller import Controller, ControllerConfig
from mavp_gym.experts.mpc.extra_terms import ExtraTerms
from mavp_gym.experts.mpc.policy import MPC
from mavp_gym.policy import BatchPolicy

USED_SHARE = 0.8  # the share of the plan that is used, since the gains fade towards its end


class Pregenerated(BatchPolicy):
    """People are predicted at their first velocity. It plans again only for a new box or a new goal."""

    batch_size = 1

    def __init__(
        self, env: AnyEnv, controller: type[Controller], config: ControllerConfig, solver: str
    ) -> None:
        super().__init__(env)
        self.planner = MPC(env, controller, config, solver)
        self._plans: dict[int, _Plan] = {}

    def add_terms(self, extra: ExtraTerms) -> None:
        self.planner.add_terms(extra)
        self.reset()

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
            people = (slots["size"] == np.array(self.env_config.people.size, np.float32)).all(axis=1)
            boxes = {box.tobytes() for box in slots[still & ~people]}
            plan = None if starts[row] or seen["time"] == 0 else self._plans.get(row)
            moved = plan and not seen["goal_velocity"].any() and (seen["goal"] != plan.goal).any()
            if plan is None or moved or not boxes <= plan.boxes:
                self.planner.reset()
                self.planner.predict(observation)
                plan = self._plans[row] = _Plan(self.planner, seen, boxes | (plan.boxes if plan else set()))
            actions[row] = plan.track(observation, seen["time"])
        return actions


class _Plan:
    def __init__(self, planner: MPC, seen: np.void, boxes: set[bytes]) -> None:
        self.nodes = planner.plan().copy()
        self.path = planner.planned_path()
        self.step = planner.step
        self.start = seen["time"]
        self.goal = seen["goal"].copy()
        self.boxes = boxes

    def track(self, observation: np.ndarray, time: float) -> np.ndarray:
        """The plan's input with its feedback. A short control period falls between nodes."""
        position = min((time - self.start) / self.step, int(USED_SHARE * (len(self.nodes) - 1)))
        index = int(position + 0.01)  # the observed time has single precision
        node, after = self.nodes[index : index + 2]
        state = node["x"] + (position - index) * (after["x"] - node["x"])
        return np.clip(node["u"] + node["gain"] @ (observation[: len(state)] - state), -1, 1)
