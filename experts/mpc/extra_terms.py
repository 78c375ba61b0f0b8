"""A user's own costs and constraints, added to any controller's problem."""

import functools
from abc import abstractmethod
from collections.abc import Callable

import casadi as ca
import numpy as np

from mavp_gym.compiled.jit import Array, Kernel, jit
from mavp_gym.compiled.records import Observation, Record
from mavp_gym.compiled.translate import translate
from mavp_gym.errors import ConfigError
from mavp_gym.experts.mpc.controller import Controller
from mavp_gym.experts.mpc.node_view import checked_terms, view_config, view_state
from mavp_gym.experts.mpc.records import MPCSettings, Workspace
from mavp_gym.experts.solvers.problem import Problem, Terms
from mavp_gym.formats.schema import Section
from mavp_gym.layout import SCALAR, Layout
from mavp_gym.sensing.sensor import EXACT
from mavp_gym.sim.records import record_types
from mavp_gym.tasks.base import Task
from mavp_gym.vehicles.base import Expr, Parts


class ExtraTerms(Section):
    """Costs and constraints that `make_expert(env, extra=...)` adds to an expert's own.

    A subclass gives `terms`, and declares its numbers as fields. Other values for them compile nothing.
    """

    @staticmethod
    @abstractmethod
    def terms(x: Parts, u: Expr, time: Expr, seen: Parts, config: Parts) -> Terms:
        """The residuals and constraints to add at one node of the plan, as CasADi expressions.

        Args:
            x: The vehicle's blocks of the observation at this node, with `cable_end`, the quadrotor's `rotation`
                matrix and its `angular_velocity`.
            u: The action at this node, a column with entries in [-1, 1].
            time: From the observation to this node, in s.
            seen: The observation, with its blocks as attributes.
            config: The numbers of this class, the estimated `vehicle` and its `cable_range`, and the scene's
                `keep_out` (m) or 0.
        """


def _numbers(kind: type[ExtraTerms]) -> Layout:
    numbers = Layout.of(kind)
    if others := kind.model_fields.keys() - numbers.keys():
        raise ConfigError(f"{kind.__name__}.{min(others)} must be a number or a tuple of numbers.")
    return numbers


def write_inputs(constants: np.ndarray, extra: ExtraTerms, observations: np.ndarray, keep_out: float) -> None:
    """Before each decision: give the terms what they read, in each row's `constants` of the extended problem."""
    constants["extra_seen"] = observations
    constants["extra_numbers"] = np.hstack([keep_out, *extra.model_dump().values()])


@functools.cache
def with_terms(base: type[Controller], kind: type[ExtraTerms], task: type[Task]) -> type[Controller]:
    """The controller whose problem also has these terms. If it searches before it solves, the search pays them too."""
    vehicle = task.vehicle()
    layout = record_types(task(), EXACT).layout
    numbers = _numbers(kind)
    added = Layout(extra_seen=layout.size, extra_numbers=1 + numbers.size, extra_delay=SCALAR)

    def extra_terms(x: Expr, u: Expr, c: Parts, time: Expr) -> Terms:
        # A problem may leave out the last blocks of the state, and the last actions.
        state = ca.vertcat(x, c.extra_seen[: vehicle.state.size])[: vehicle.state.size]
        action = ca.vertcat(u, ca.SX.zeros(len(vehicle.actions)))[: len(vehicle.actions)]
        own = numbers.split(c.extra_numbers[1:])
        terms = kind.terms(
            view_state(vehicle, state, action, c.params, c.wind),
            action,
            c.extra_delay + time,
            layout.split(c.extra_seen),
            view_config(vehicle, c.params, c.extra_numbers[0], own),
        )
        return checked_terms(terms, f"{kind.__name__}.terms")

    class ExtendedProblem(base.problem):  # type: ignore[name-defined]
        name = f"extended {base.problem.name}"
        constants = base.problem.constants | added

        def stage_terms(self, x: Expr, u: Expr, c: Parts, s: Parts) -> Terms:
            own = super().stage_terms(x, u, c, s)
            extra = extra_terms(x, u, c, s.time)
            return Terms(ca.vertcat(own.residuals, extra.residuals), (*own.constraints, *extra.constraints))

    # `VehicleProblem` has just set these anew.
    ExtendedProblem.n_states = base.problem.n_states
    ExtendedProblem.n_inputs = base.problem.n_inputs
    prepare_base = base.prepare_with(_translate_cost(ExtendedProblem, extra_terms, kind.__name__))

    class Extended(base):  # type: ignore[misc, valid-type]
        problem = ExtendedProblem

        @staticmethod
        @jit
        def prepare(
            workspace: Workspace,
            stages: Array,
            observation: Observation,
            settings: MPCSettings,
            scratch: Record,
        ) -> int:
            workspace.data.constants.extra_delay = workspace.observer.delay
            return prepare_base(workspace, stages, observation, settings, scratch)

    return Extended


def _translate_cost(
    problem: type[Problem], terms_at: Callable[[Expr, Expr, Parts, Expr], Terms], origin: str
) -> Kernel:
    """The kernel function `(x, u, constants, time, penalty)`: what iLQR pays for the terms at a node."""
    x = ca.SX.sym("x", problem.n_states)
    u = ca.SX.sym("u", problem.n_inputs)
    constants = problem.constants.symbol("c")
    time = ca.SX.sym("time")
    penalty = ca.SX.sym("penalty")
    terms = terms_at(x, u, problem.constants.split(constants), time)
    cost = ca.sumsqr(terms.residuals) + penalty * ca.sumsqr(ca.fmin(terms.stacked, 0))
    if not ca.depends_on(cost, ca.vertcat(x, u)):
        raise ConfigError(f"{origin}.terms would have no effect, since nothing in it depends on x or u.")
    return translate("extra_cost", [x, u, constants, time, penalty], result=cost)
