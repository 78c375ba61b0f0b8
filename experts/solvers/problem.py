"""An optimal-control problem, as both solvers read it.

    minimise    sum over nodes of |residuals|^2 + slack_weight * (one slack for each group of constraints)
    subject to  x[k + 1] = step(x[k], u[k]),   -1 <= u <= 1,   constraints + slack >= 0,   slack >= 0

The last node has no input, and is given u = 0. Items, such as obstacles, vary in number; their terms
apply from node 1 on, and all their constraints at a node share one slack.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import casadi as ca

from mavp_gym.layout import SCALAR, Layout
from mavp_gym.vehicles.base import Expr, Parts

NODE = Layout(time=SCALAR, duration=SCALAR, terminal=SCALAR)  # every problem's `stage` begins with these


@dataclass(frozen=True)
class Terms:
    """The cost and the constraints of one node of a plan, as CasADi expressions."""

    residuals: Expr = field(default_factory=lambda: ca.SX(0, 1))  # a column, whose squares are minimised
    constraints: tuple[Expr, ...] = ()  # columns, each a group, that are kept at or above zero

    @property
    def stacked(self) -> Expr:
        return ca.vertcat(ca.SX(0, 1), *self.constraints)


class Problem(ABC):
    """`x` and `u` are flat. `c`, `s` and `item` are run-time data, split into their named parts."""

    name: ClassVar[str]
    n_states: ClassVar[int]
    n_inputs: ClassVar[int]
    constants: ClassVar[Layout]  # `c`: the same at every node
    stage: ClassVar[Layout] = NODE  # `s`: one for each node
    item: ClassVar[Layout] = Layout(unused=SCALAR)
    max_items: ClassVar[int] = 1

    @abstractmethod
    def step(self, x: Expr, u: Expr, c: Parts, s: Parts) -> Expr:
        """The state `s.duration` later."""

    @abstractmethod
    def stage_terms(self, x: Expr, u: Expr, c: Parts, s: Parts) -> Terms: ...

    def item_terms(self, x: Expr, c: Parts, s: Parts, item: Parts) -> Terms:
        return Terms()

    def item_matters(self, x: Expr, c: Parts, s: Parts, item: Parts) -> Expr:
        """A cheap test that may be false only where the item's residuals are zero and its constraints hold."""
        return 1


class Expressions:
    """A problem's functions, applied once to fresh symbols."""

    def __init__(self, problem: Problem) -> None:
        self.x = ca.SX.sym("x", problem.n_states)
        self.u = ca.SX.sym("u", problem.n_inputs)
        self.c = problem.constants.symbol("c")
        self.s = problem.stage.symbol("s")
        self.item = problem.item.symbol("i")
        c = problem.constants.split(self.c)
        s = problem.stage.split(self.s)
        item = problem.item.split(self.item)
        self.after = problem.step(self.x, self.u, c, s)
        self.stage_terms = problem.stage_terms(self.x, self.u, c, s)
        self.item_terms = problem.item_terms(self.x, c, s, item)
        self.item_matters = problem.item_matters(self.x, c, s, item)
