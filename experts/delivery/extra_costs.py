"""A user's `ExtraTerms` in the search. They need not be a sum over the axes, so every pair of candidates is scored."""

import math
from typing import Annotated

import casadi as ca

from mavp_gym.compiled.columns import translate_columns
from mavp_gym.compiled.jit import Array, Kernel, inline, jit
from mavp_gym.compiled.linalg import copy
from mavp_gym.compiled.memory import local_record
from mavp_gym.compiled.records import Record, TypedRecord
from mavp_gym.experts.delivery.candidates import N_CANDIDATES, N_COLUMNS, Axis, begin_rollouts
from mavp_gym.experts.delivery.horizon import CHECKED, N_CHECKS, SPANS, TIMES
from mavp_gym.experts.delivery.linear_model import LOAD, MODEL, N_STATES, PLACES, QUAD, advance
from mavp_gym.experts.delivery.tree import Tree
from mavp_gym.experts.solvers.records import ProblemData
from mavp_gym.vehicles.base import CARTESIAN, Vehicle

QUAD_HEIGHT, QUAD_CLIMB, LOAD_HEIGHT, LOAD_CLIMB = (block.start + 2 for block in CARTESIAN.values())
CLIMB_TIME = 0.7  # s, the time constant with which the drone is taken to reach the height that it aims for


class _Node(TypedRecord):
    x: Annotated[Array, "n_states"]
    u: Annotated[Array, "n_actions"]


def _translate_advance() -> Kernel:
    """`(state, u, model, state)`, for all candidates along an axis."""
    state = ca.SX.sym("state", N_STATES)
    u = ca.SX.sym("u")
    model = MODEL.symbol("model")
    after = advance(MODEL.split(model), state, u)
    return translate_columns("advance_rollouts", [state, u, model], [after], N_COLUMNS, shared=[2])


_advance = _translate_advance()


@inline
def no_extra_costs(tree: Tree, sums: Array, data: ProblemData, height: float, penalty: float) -> None:
    pass


@jit
def _roll_out_to(axis: Axis, check: int) -> None:
    """From the check before, or from the start. The first rollouts kept only the inputs and the positions."""
    if check == 0:
        begin_rollouts(axis)
    for step in range(CHECKED[check - 1] if check else 0, CHECKED[check]):
        _advance(axis.state, axis.inputs[step], axis.model, axis.state)


@inline
def _place(node: _Node, tree: Tree, index: int, candidate: int, check: int) -> None:
    """Give the node a candidate's state and input along one axis."""
    axis = tree.axes[index]
    for i in range(N_STATES):
        node.x[PLACES[index, i]] = axis.state[i, candidate]
    node.u[index] = axis.inputs[CHECKED[check] - 1, candidate]


@inline
def _hang_load(x: Array, shape: Record) -> None:
    east = x[PLACES[0, LOAD]] - x[PLACES[0, QUAD]]
    north = x[PLACES[1, LOAD]] - x[PLACES[1, QUAD]]
    x[LOAD_HEIGHT] = x[QUAD_HEIGHT] - math.sqrt(max(shape.cable_length**2 - east**2 - north**2, 0.0))


def build_extra_costs(kind: type[Vehicle], node_cost: Kernel) -> Kernel:
    """The kernel function that adds `node_cost`, for each second, to the tree's `certain` costs."""
    new_node = local_record(_Node.dtype(n_states=kind.state.size, n_actions=len(kind.actions)), zeroed=True)

    @jit
    def add_extra_costs(tree: Tree, sums: Array, data: ProblemData, height: float, penalty: float) -> None:
        """`sums` has room for the cost of each pair, in double precision."""
        copy(sums, tree.certain)
        node: _Node = new_node()
        copy(node.x, data.state)
        for check in range(N_CHECKS):
            for axis in tree.axes:
                _roll_out_to(axis, check)
            to_climb = (height - data.state[QUAD_HEIGHT]) * math.exp(-TIMES[check] / CLIMB_TIME)
            node.x[QUAD_HEIGHT] = height - to_climb
            node.x[QUAD_CLIMB] = node.x[LOAD_CLIMB] = to_climb / CLIMB_TIME
            for i in range(N_CANDIDATES):
                _place(node, tree, 0, i, check)
                for j in range(N_CANDIDATES):
                    _place(node, tree, 1, j, check)
                    _hang_load(node.x, data.constants.params[0])
                    cost = node_cost(node.x, node.u, data.constants, TIMES[check], penalty)
                    sums[i, j] += SPANS[check] * cost
        # What every candidate pays must not flatten the logarithm by which futures are weighed.
        least = math.inf
        for i in range(N_CANDIDATES):
            least = min(least, min(sums[i, :N_CANDIDATES]))
        for i in range(N_CANDIDATES):
            for j in range(N_CANDIDATES):
                tree.certain[i, j] = sums[i, j] - least

    return add_extra_costs
