"""Flies the Bebop expert's problem with acados as the solver, beside our own. `make peers` runs this.

Both get the same data at each step, and their own last plan, shifted, as the guess. The time for acados is that of
its C code alone, by its own clock. Ours is a whole decision, from Python, with setting up the problem.
"""

import argparse
import contextlib
import ctypes
import os
import sys
import tempfile
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from mavp_gym.envs.single import MAVPEnv
from mavp_gym.evaluation.episodes import fly_episode
from mavp_gym.experts.mpc.controller import FAILED
from mavp_gym.experts.mpc.policy import MPC
from mavp_gym.experts.shipped import BEBOP
from mavp_gym.experts.solvers.problem import Expressions, Problem
from mavp_gym.scripts.benchmarks.measurement import HUMANS
from mavp_gym.sim.seeds import BENCHMARK_START

CONDENSED_NODES = 5
DAMPING = 0.1  # Levenberg-Marquardt
FAR = 100.0  # m, where an item is put that is not there


def import_acados(folder: Path) -> tuple[Any, str]:
    """`acados_template` and the package's version. The CasADi that is installed beside it stays off the path."""
    (record,) = folder.glob("comma_deps_acados-*.dist-info")
    os.environ.update(
        ACADOS_SOURCE_DIR=str(folder / "acados/install"),
        ACADOS_PYTHON_INTERFACE_PATH=str(folder / "acados/acados_template"),
    )
    for name in ("blasfeo", "hpipm", "qpOASES_e"):  # libacados has no path to them
        ctypes.CDLL(str(folder / f"acados/install/lib/lib{name}.so"))
    sys.path.append(str(folder / "acados"))
    return import_module("acados_template"), record.stem.partition("-")[2]


def formulate(acados: Any, problem: Problem, horizon: int, n_items: int, penalty: float, slacks: bool) -> Any:
    """Constraints cost `penalty` times their violation squared: through the QP's `slacks`, or in the cost as ours."""
    e = Expressions(problem)
    ocp = acados.AcadosOcp()
    items = ca.SX.sym("items", problem.item.size, n_items)
    item_terms = ca.Function("item", [e.x, e.c, e.s, e.item], [e.item_terms.residuals, e.item_terms.stacked])
    each = [item_terms(e.x, e.c, e.s, item) for item in ca.horzsplit(items)]
    residuals = ca.vertcat(e.stage_terms.residuals, *(terms[0] for terms in each))
    limits = ca.vertcat(e.stage_terms.stacked, *(terms[1] for terms in each))
    if not slacks:
        residuals = ca.vertcat(residuals, np.sqrt(penalty) * ca.if_else(limits < 0, limits, 0))

    model = ocp.model
    count = limits.numel()
    model.name = "slacks" if slacks else "penalty"
    model.x = e.x
    model.u = e.u
    model.p = ca.vertcat(e.c, ca.vec(items), e.s)
    model.disc_dyn_expr = ca.cse(e.after)
    ocp.parameter_values = np.zeros(model.p.numel())
    last = ca.substitute(residuals, e.u, ca.SX.zeros(e.u.shape))
    for suffix, terms, variables in (("", residuals, ca.vertcat(e.u, e.x)), ("_e", last, e.x)):
        # The Gauss-Newton Hessian in symbols is sparse, where that of acados's least-squares cost is dense.
        jacobian = ca.jacobian(terms, variables)
        cost, hessian = ca.cse([ca.sumsqr(terms), 2 * jacobian.T @ jacobian])
        setattr(ocp.cost, f"cost_type{suffix}", "EXTERNAL")
        setattr(model, f"cost_expr_ext_cost{suffix}", cost)
        setattr(model, f"cost_expr_ext_cost_custom_hess{suffix}", hessian)
        if slacks:
            setattr(model, f"con_h_expr{suffix}", ca.cse(limits))
            for name, value in (
                ("lh", np.zeros(count)),
                ("uh", np.full(count, 10 * FAR)),
                ("idxsh", np.arange(count)),
            ):
                setattr(ocp.constraints, name + suffix, value)
            for name, weight in (("Zl", 2 * penalty), ("Zu", 2 * penalty), ("zl", 0.0), ("zu", 0.0)):
                setattr(ocp.cost, name + suffix, np.full(count, weight))
    bounds = ocp.constraints
    ones = np.ones(problem.n_inputs)
    bounds.x0 = np.zeros(problem.n_states)
    bounds.idxbu = np.arange(len(ones))
    bounds.lbu = -ones
    bounds.ubu = ones

    options = ocp.solver_options
    ocp.dims.N = options.tf = horizon  # acados weights each cost by its step, which is then 1
    options.nlp_solver_type = "SQP_RTI"
    options.integrator_type = "DISCRETE"
    options.qp_solver = "PARTIAL_CONDENSING_HPIPM"
    options.qp_solver_cond_N = CONDENSED_NODES
    options.hpipm_mode = "SPEED"
    options.qp_tol = 1e-3
    options.levenberg_marquardt = DAMPING
    options.ext_fun_compile_flags = "-O2 -march=native -fno-math-errno"
    return ocp


class AcadosMPC(MPC):
    """For one environment. `solve_seconds` has an entry for each decision."""

    def __init__(self, env: MAVPEnv, solver: Any, iterations: int) -> None:
        super().__init__(env, *BEBOP.configure(env, {"multi_start": {"count": 0}}))
        self._acados = solver
        self._iterations = iterations
        self.solve_seconds = list[float]()
        self._last = np.zeros(0), np.zeros(0)  # the states and inputs of its last solve

    def act(self, observations: np.ndarray, starts: np.ndarray) -> np.ndarray:
        self._fit(1)
        workspace = self._workspaces[0]
        plan = self._plans[0, 0]
        self._run(observations, starts, "prepare")
        if workspace["status"] == FAILED:
            return self._run(observations, starts, "act")
        if workspace["warm"]:  # it goes on from its own states, which need not obey the dynamics
            share = self.env_config.control_period / self.step
            states, inputs = (part + share * (np.r_[part[1:], part[-1:]] - part) for part in self._last)
        else:
            states = plan["x"].copy()
            inputs = plan["u"][:-1].copy()
            self._acados.reset()
        solves = 1 if workspace["warm"] else self.config.cold_start_solves
        self._last = self._solve(states, inputs, solves * self._iterations)
        plan["u"][:-1] = self._last[1]
        plan["gain"] = 0
        return self._run(observations, starts, "act")

    def _solve(
        self, states: np.ndarray, inputs: np.ndarray, iterations: int
    ) -> tuple[np.ndarray, np.ndarray]:
        data = self._workspaces["data"][0]
        solver = self._acados
        items = data["items"][: self.env_config.n_humans].copy()
        items["position"][data["n_items"] :] = FAR
        items["field_range"][data["n_items"] :] = 1
        shared = data["constants"].tobytes() + items.tobytes()
        for k, stage in enumerate(self._stages[0]):
            solver.set(k, "p", np.frombuffer(shared + stage.tobytes()))
            solver.set(k, "x", states[k])
            if k < len(inputs):
                solver.set(k, "u", inputs[k])
        for bound in ("lbx", "ubx"):
            solver.set(0, bound, data["state"])
        self.solve_seconds.append(0.0)
        for _ in range(iterations):
            failed = solver.solve()
            self.solve_seconds[-1] += float(np.sum(solver.get_stats("time_tot")))
            if failed:
                solver.reset()
                break
            states = np.array([solver.get(k, "x") for k in range(len(states))])
            inputs = np.array([solver.get(k, "u") for k in range(len(inputs))])
        return states, inputs


def contenders(acados: Any, env: MAVPEnv) -> Iterator[tuple[str, MPC]]:
    """acados writes and builds its code in the working directory."""
    controller, config = BEBOP.configure(env, None)
    yield "realtime, as shipped: 2 plans, 2 iterations", MPC(env, controller, config)
    for iterations in (1, 2):
        settings = {"multi_start": {"count": 0}, "solver": {"iterations": iterations}}
        yield f"realtime, {iterations} iteration(s)", MPC(env, *BEBOP.configure(env, settings))
    for slacks in (False, True):
        ocp = formulate(
            acados, controller.problem(), config.horizon, env.config.n_humans, config.solver.penalty, slacks
        )
        ocp.code_export_directory = ocp.model.name
        solver = acados.AcadosOcpSolver(ocp, f"{ocp.model.name}.json", verbose=False)
        for iterations in (1, 2):
            yield f"acados, {ocp.model.name}, {iterations} iteration(s)", AcadosMPC(env, solver, iterations)


def compare(env: MAVPEnv, experts: dict[str, MPC], seeds: range) -> Iterator[str]:
    """A table's rows. The solvers take turns, so that a busy moment hits all alike."""
    simulator = env.simulator.sibling(1)
    flights = [
        [fly_episode(env, simulator, each, seed).checked() for each in experts.values()] for seed in seeds
    ]
    for (name, expert), episodes in zip(experts.items(), zip(*flights, strict=True), strict=True):
        seconds = getattr(expert, "solve_seconds", None) or [t for each in episodes for t in each.seconds]
        median, slow = 1e3 * np.percentile(seconds, [50, 99])
        success = np.mean([episode.record["success"] for episode in episodes])
        yield f"| {name} | {median:.2f} | {slow:.2f} | {success:.0%} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where `pip install --target` put comma-deps-acados")
    parser.add_argument("--episodes", type=int, default=50)
    parser.add_argument("--seed", type=int, default=BENCHMARK_START)
    options = parser.parse_args()
    acados, version = import_acados(options.folder.resolve())
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    env = MAVPEnv(HUMANS)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), contextlib.redirect_stdout(None):
        experts = dict(contenders(acados, env))
    print(f"\n| {HUMANS}, comma-deps-acados {version} | median ms | 99th percentile ms | success |")
    print("| --- | --- | --- | --- |")
    print(*compare(env, experts, range(options.seed, options.seed + options.episodes)), sep="\n")


if __name__ == "__main__":
    main()
