"""A user's `ExtraTerms` in the search. Each manoeuvre carries the team along in its present formation."""

import math

import casadi as ca

from mavp_gym.compiled.jit import Kernel, inline, jit, record
from mavp_gym.compiled.memory import local_record
from mavp_gym.compiled.translate import translate
from mavp_gym.experts.delivery.extra_costs import CLIMB_TIME
from mavp_gym.experts.delivery.horizon import CHECKED, N_CHECKS, SPANS, TIMES
from mavp_gym.experts.solvers.records import ProblemData
from mavp_gym.experts.team.search import N_MANOEUVRES, Rollouts
from mavp_gym.vehicles.team import Team


@inline
def no_extra_costs(rollouts: Rollouts, data: ProblemData, height: float, penalty: float) -> None:
    pass


def _translate_carry(vehicle: Team, n_states: int) -> Kernel:
    """`(state, shift, velocity, result)`: all bodies moved by `shift`, and at `velocity`."""
    state = ca.SX.sym("x", n_states)
    shift = ca.SX.sym("shift", 3)
    velocity = ca.SX.sym("velocity", 3)
    x = vehicle.state.split(ca.vertcat(state, ca.SX(vehicle.n_drones, 1)))
    x.drone_positions += ca.repmat(shift, vehicle.n_drones)
    x.drone_velocities = ca.repmat(velocity, vehicle.n_drones)
    x.load_position += shift
    x.load_velocity = velocity
    return translate("carry", [state, shift, velocity], [vehicle.state.join(**vars(x))[:n_states]])


def build_extra_costs(vehicle: Team, n_states: int, node_cost: Kernel) -> Kernel:
    """A kernel function that adds `node_cost`, for each second, to the costs. The load makes for `height`."""
    carry = _translate_carry(vehicle, n_states)
    load_height = vehicle.state["load_position"].start + 2
    sizes = {"x": n_states, "u": len(vehicle.actions), "shift": 3, "velocity": 3}
    new_node = local_record(record(*((name, "f8", (size,)) for name, size in sizes.items())), zeroed=True)

    @jit
    def add_extra_costs(rollouts: Rollouts, data: ProblemData, height: float, penalty: float) -> None:
        node = new_node()
        climb = height - data.state[load_height]
        for check in range(N_CHECKS):
            step = CHECKED[check]
            left = climb * math.exp(-TIMES[check] / CLIMB_TIME)
            node.shift[2] = climb - left
            node.velocity[2] = left / CLIMB_TIME
            for m in range(N_MANOEUVRES):
                for axis in range(2):
                    node.shift[axis] = rollouts.positions[step, axis, m] - rollouts.positions[0, axis, m]
                    node.velocity[axis] = rollouts.velocities[step, axis, m]
                carry(data.state, node.shift, node.velocity, node.x)
                rollouts.costs[m] += SPANS[check] * node_cost(
                    node.x, node.u, data.constants, TIMES[check], penalty
                )

    return add_extra_costs
