"""The gradient of the smooth cost, back through one decision of the vehicle."""

import functools
from typing import Any

import casadi as ca
import numpy as np

from mavp_gym.agents.training.recipe import SmoothCost
from mavp_gym.agents.training.smooth_cost import (
    THIN,
    box_clearance,
    gap_cost,
    passing_cost,
    round_clearance,
    task_cost,
)
from mavp_gym.compiled.cache import load_kernel
from mavp_gym.compiled.jit import Array, Kernel
from mavp_gym.compiled.translate import translate
from mavp_gym.envs.common import BaseEnv
from mavp_gym.errors import ConfigError
from mavp_gym.layout import Layout
from mavp_gym.sensing.obstacles import SLOT
from mavp_gym.tasks.waypoints import ROUND
from mavp_gym.vehicles.base import BODIES, Expr, Vehicle

WEIGHTS = Layout.of(SmoothCost)
SHAPES = ((SLOT, box_clearance), (ROUND, round_clearance))


@functools.cache
def _load(kind: type[Vehicle], observation: np.dtype, body: str, shape: int) -> Kernel:
    vehicle, (row, clearance) = kind(), SHAPES[shape]
    seen, ahead = vehicle.observed.symbol("seen"), vehicle.observed.symbol("ahead")
    params, weights, slot = vehicle.params.symbol("p"), WEIGHTS.symbol("w"), row.symbol("slot")
    goal, room, duration = ca.SX.sym("goal", 3), ca.SX.sym("room", 3), ca.SX.sym("duration")
    action, state = ca.SX.sym("u", len(vehicle.actions)), seen[: vehicle.state.size]
    p, w = vehicle.params.split(params), WEIGHTS.split(weights)
    bodies = vehicle.bodies(vehicle.state.split(state), p)

    def adding_gradient(name: str, inputs: list[Any], rate: Expr, gradient: Expr) -> Kernel:
        return translate(
            name,
            [seen, *inputs, params, weights, duration],
            add=[duration * gradient],
            result=duration * rate,
        )

    away = task_cost(bodies, body, goal, room, w)
    add_task = adding_gradient("task", [goal, room], away, ca.gradient(away, seen))
    add_obstacle = adding_gradient(
        "obstacle", [slot], *passing_cost(clearance, bodies, row.split(slot), p, w, seen)
    )
    add_gap, is_wall = add_obstacle, translate("never", [slot, weights], result=0)
    if row is SLOT:
        add_gap = adding_gradient("gap", [slot], *gap_cost(bodies, row.split(slot), p, w, seen))
        thin = ca.mmin(row.split(slot).size[:2]) <= THIN
        is_wall = translate("is_wall", [slot, weights], result=thin * (w.gaps > 0))
    # One step in still air with nominal parameters: a gradient need not be as exact as a flight.
    after = vehicle.step(state, action, params, ca.DM.zeros(2), duration)
    worth = ca.dot(ahead, ca.vertcat(*vehicle.observe(vehicle.state.split(after), p).values()))
    worth += duration * w.effort * ca.sumsqr(action)
    gradients = [ca.gradient(worth, seen), ca.gradient(worth, action)]
    step_back = translate("step_back", [seen, action, ahead, params, weights, duration], gradients)

    def pull_back(
        before: Array,
        actions: Array,
        after: Array,
        goals: Array,
        adjoints: Array,
        action_gradients: Array,
        params: Array,
        weights: Array,
        duration: float,
    ) -> float:
        cost = 0.0
        for i in range(len(actions)):
            out, adjoint = after[i, 0], adjoints[i]
            cost += add_task(out.vehicle, goals[i], out.room, params, weights, duration, adjoint)
            for slot in out.obstacles:
                if slot.present and is_wall(slot, weights):
                    cost += add_gap(out.vehicle, slot, params, weights, duration, adjoint)
                elif slot.present:
                    cost += add_obstacle(out.vehicle, slot, params, weights, duration, adjoint)
            step_back(
                before[i, 0].vehicle,
                actions[i],
                adjoint,
                params,
                weights,
                duration,
                adjoint,
                action_gradients[i],
            )
        return cost

    named, rows = np.zeros((1, 1), observation), np.zeros((1, 1), np.float32)
    examples = (named, rows, named, rows, rows, rows, np.zeros(1), np.zeros(1), 0.0)
    return load_kernel(f"the {vehicle.name} gradient", pull_back, *examples)


class Adjoint:
    def __init__(self, env: BaseEnv, target: tuple[str, str], cost: SmoothCost, duration: float) -> None:
        row = env.layout.rows.get("obstacles")
        shapes = [index for index, (known, _) in enumerate(SHAPES) if row and row.blocks == known.blocks]
        if not shapes or "room" not in env.layout or target[1] not in BODIES:
            raise ConfigError(
                "apg needs a task that flies to a point around obstacles: the Bebop's, or Waypoints."
            )
        self._goal = env.layout[target[0]]
        vehicle, self._named = env.task.vehicle, env.simulator.observation_type
        self._kernel = _load(vehicle, self._named, target[1], shapes[0])
        self._constants = vehicle().params.pack(env.config.vehicle), WEIGHTS.pack(cost), duration

    def pull_back(
        self, before: np.ndarray, actions: np.ndarray, after: np.ndarray, adjoints: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """The summed cost of a batch of steps, and the gradient of all cost from there on for their actions.

        `adjoints` comes as the gradient of later costs for the vehicle's part of `after`. It leaves as the
        gradient of those and this step's for the vehicle's part of `before`, with the actions held.
        """
        gradients = np.zeros_like(actions)
        named = before.view(self._named), actions, after.view(self._named), after[:, self._goal].copy()
        return self._kernel(*named, adjoints, gradients, *self._constants), gradients
