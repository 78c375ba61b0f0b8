"""Times another drone simulator on one core. `make peers` runs this file with each one's own Python.

All are given the Bebop's control period, their cheapest model and small random commands about hover, so that
episodes are long and resets rare. Building and compiling are not timed. Nothing of mavp_gym is imported.
"""

import argparse
import os
import statistics
import time
from collections.abc import Callable, Iterator
from importlib.metadata import version
from typing import Any, NamedTuple

RATE = 20  # Hz, of control
STEPS = 10  # control steps in one run
ROUNDS = 5  # of runs


class Case(NamedTuple):
    label: str
    drones: int
    step: Callable[[Any], Any]  # takes one control step, and returns the positions
    actions: Any


def about(hover: Any, spread: Any, *batch: int) -> Any:
    """Commands whose deviations cancel over a run."""
    import numpy as np

    noise = np.random.default_rng(0).uniform(-1, 1, (STEPS, *batch, len(hover)))
    return hover + spread * (noise - noise.mean(axis=0))


def crazyflow(batch: int) -> Iterator[Case]:
    os.environ.update(
        JAX_PLATFORMS="cpu", JAX_CPU_ENABLE_ASYNC_DISPATCH="0"
    )  # no second core to hand over to
    import gymnasium as gym
    import jax
    import numpy as np
    from crazyflow import Control, Dynamics, Sim
    from crazyflow.sim.functional import attitude_control

    def commands(sim: Any, *shape: int) -> list[Any]:
        weight = 9.81 * float(np.ravel(sim.data.params.mass)[0])
        return list(
            jax.numpy.asarray(about([0, 0, 0, weight], np.array([0.1, 0.1, 0.1, 0.1 * weight]), *shape))
        )

    def through_gymnasium(count: int) -> Case:
        env: Any = gym.make_vec("DroneReachPos-v0", count, freq=RATE, dynamics=Dynamics.so_rpy)
        env.reset(seed=0)
        label = "DroneReachPos-v0, so_rpy at 500 Hz"
        return Case(label, count, lambda action: env.step(action)[0]["pos"], commands(env.sim, count))

    def bare(count: int, hz: int) -> Case:
        sim = Sim(count, dynamics=Dynamics.so_rpy, control=Control.attitude, freq=hz, attitude_freq=hz)
        integrate = sim.build_step_fn()
        fused = jax.jit(lambda data, action: integrate(attitude_control(data, action), hz // RATE))

        def step(action: Any) -> Any:
            sim.data = fused(sim.data, action)
            return sim.data.states.pos

        return Case(f"bare Sim in one jit, so_rpy at {hz} Hz", count, step, commands(sim, count, 1))

    for count in (1, batch):
        yield through_gymnasium(count)
        yield bare(count, 100)
    yield bare(batch, 500)


def pyflyt(batch: int) -> Iterator[Case]:
    """It has no batched physics."""
    import gymnasium as gym
    import numpy as np

    name = "PyFlyt.gym_envs:PyFlyt/QuadX-Hover-v4"
    env: Any = gym.make(name, agent_hz=RATE, flight_dome_size=np.inf).unwrapped
    env.reset(seed=0)
    actions = about([0, 0, 0, 0.45], 0.05)  # body rates, and a thrust that keeps it off the ground

    def step(action: Any) -> Any:
        if any(env.step(action)[2:4]):
            env.reset()
        return env.env.state(0)[-1]

    def bare_step(action: Any) -> Any:
        aviary = env.env
        aviary.set_setpoint(0, action)
        for _ in range(env.env_step_ratio):
            aviary.step()
        return aviary.state(0)[-1]

    yield Case("QuadX-Hover-v4, Bullet at 240 Hz", 1, step, actions)
    yield Case("bare Aviary, Bullet at 240 Hz", 1, bare_step, actions)


def rotorpy(batch: int) -> Iterator[Case]:
    import numpy as np
    import torch
    from rotorpy.learning.quadrotor_environments import make_default_vec_env
    from rotorpy.vehicles.crazyflie_params import quad_params
    from rotorpy.vehicles.multirotor import Multirotor

    torch.set_grad_enabled(False)
    hover = np.full(4, np.sqrt(9.81 * quad_params["mass"] / (4 * quad_params["k_eta"])))  # rad/s
    low, high = quad_params["rotor_speed_min"], quad_params["rotor_speed_max"]

    def through_vec_env(count: int) -> Case:
        cpu = torch.device("cpu")
        env = make_default_vec_env(count, quad_params, "cmd_motor_speeds", cpu, sim_rate=RATE, aero=False)
        env.reset(seed=0)
        actions = 2 * (about(hover, 0.2, count) - low) / (high - low) - 1
        return Case("QuadrotorEnv, one RK4 step", count, lambda action: env.step(action)[0][:, :3], actions)

    drone = Multirotor(quad_params, aero=False)
    state = dict(drone.initial_state)

    def bare_step(speeds: Any) -> Any:
        state.update(drone.step(state, {"cmd_motor_speeds": speeds}, 1 / RATE))
        return state["x"]

    yield through_vec_env(1)
    yield Case("bare Multirotor, RK45", 1, bare_step, about(hover, 0.2))
    yield through_vec_env(batch)


def steps_per_second(case: Case, seconds: float) -> float:
    """The median of the rounds, after one that is left out."""
    import numpy as np

    rates = []
    for _ in range(1 + ROUNDS):
        steps = 0
        start = time.perf_counter()
        while not steps or time.perf_counter() - start < seconds / ROUNDS:
            for action in case.actions:
                positions = case.step(action)
            positions = np.asarray(positions)  # JAX has not finished until its result is read
            steps += STEPS * case.drones
        rates.append(steps / (time.perf_counter() - start))
        if not np.isfinite(positions).all():
            raise ArithmeticError(f"{case.label} diverged, so its speed means nothing.")
    return statistics.median(rates[1:])


def main() -> None:
    peers = {peer.__name__: peer for peer in (crazyflow, pyflyt, rotorpy)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peer", choices=peers)
    parser.add_argument("--batch", type=int, default=1024)
    parser.add_argument("--seconds", type=float, default=5.0, help="of timing, for each row")
    options = parser.parse_args()

    # The libraries size their thread pools when they are imported, which is why none has been yet.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    if not hasattr(os, "sched_setaffinity"):
        parser.error("this system cannot keep a process to one core")
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    rows = [
        (case.label, case.drones, steps_per_second(case, options.seconds))
        for case in peers[options.peer](options.batch)
    ]
    print(
        f"\n| {options.peer} {version(options.peer)} | drones | control period, s | steps/s | simulated s/s |"
    )
    print("| --- | --- | --- | --- | --- |")
    for label, drones, rate in rows:
        print(f"| {label} | {drones:,} | {1 / RATE} | {rate:,.0f} | {rate / RATE:,.0f} |")


if __name__ == "__main__":
    main()
