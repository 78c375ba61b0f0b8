"""What `tools/peers.py` times of each simulator. It runs this file with each one's own Python.

All are given the Bebop's control period and small random commands about hover, and the peers their cheapest model.
Building and compiling are not timed. The process says which cases it has, in a line of JSON. Then it reads a case's
number from each line of its input, and answers with that case's steps a second in one round.
"""

import argparse
import itertools
import json
import os
import sys
import time
from collections.abc import Callable, Iterator
from importlib.metadata import metadata
from typing import Any, NamedTuple

import numpy as np

RATE = 20  # Hz, of control
STEPS = 10  # control steps in one run


class Case(NamedTuple):
    label: str
    drones: int
    physics_hz: int | None  # integration steps in a simulated second; None if the integrator chooses them
    step: Callable[[Any], Any]  # takes one control step, and returns the positions
    actions: Any


def about(hover: Any, spread: Any, *batch: int) -> Any:
    """Commands whose deviations cancel over a run."""
    noise = np.random.default_rng(0).uniform(-1, 1, (STEPS, *batch, len(hover)))
    return hover + spread * (noise - noise.mean(axis=0))


def ours(batch: int) -> Iterator[Case]:
    """Whole environments, with the load, the people and the resets."""
    import gymnasium as gym

    from mavp_gym.compiled.steps import count_steps

    def through_gymnasium(env_id: str, conditions: str, count: int) -> Case:
        keywords: dict[str, Any] = {"conditions": conditions, "control_period": 1 / RATE}
        env: Any = gym.make_vec(env_id, count, **keywords) if count > 1 else gym.make(env_id, **keywords)
        env.reset(seed=0)
        physics_hz = RATE * count_steps(1 / RATE, env.unwrapped.task.vehicle.max_step)
        position = env.unwrapped.layout["quad_position"]

        def step(action: Any) -> Any:
            observation, _, terminated, truncated, _ = env.step(action)
            if count == 1 and (terminated or truncated):
                env.reset()
            return observation[..., position]

        actions = about([0, 0, 0], 0.1, *env.action_space.shape[:-1]).astype(np.float32)
        return Case(f"{env_id}, {conditions}", count, physics_hz, step, actions)

    for case in itertools.product(("MAVPHumans-v0", "MAVPDelivery-v0"), ("nominal", "field"), (1, batch)):
        yield through_gymnasium(*case)


def crazyflow(batch: int) -> Iterator[Case]:
    # There is no second core to hand over to.
    os.environ.update(JAX_PLATFORMS="cpu", JAX_CPU_ENABLE_ASYNC_DISPATCH="0")
    import gymnasium as gym
    import jax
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
        label = "DroneReachPos-v0, so_rpy"
        return Case(
            label, count, env.sim.freq, lambda action: env.step(action)[0]["pos"], commands(env.sim, count)
        )

    def bare(count: int, hz: int) -> Case:
        sim = Sim(count, dynamics=Dynamics.so_rpy, control=Control.attitude, freq=hz, attitude_freq=hz)
        integrate = sim.build_step_fn()
        fused = jax.jit(lambda data, action: integrate(attitude_control(data, action), hz // RATE))

        def step(action: Any) -> Any:
            sim.data = fused(sim.data, action)
            return sim.data.states.pos

        return Case("bare Sim in one jit, so_rpy", count, hz, step, commands(sim, count, 1))

    for count in (1, batch):
        yield through_gymnasium(count)
        yield bare(count, 100)
    yield bare(batch, 500)


def pyflyt(batch: int) -> Iterator[Case]:
    """It has no batched physics."""
    import gymnasium as gym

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

    yield Case("QuadX-Hover-v4", 1, env.env.physics_hz, step, actions)
    yield Case("bare Aviary", 1, env.env.physics_hz, bare_step, actions)


def rotorpy(batch: int) -> Iterator[Case]:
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
        return Case("QuadrotorEnv, RK4", count, RATE, lambda action: env.step(action)[0][:, :3], actions)

    drone = Multirotor(quad_params, aero=False)
    state = dict(drone.initial_state)

    def bare_step(speeds: Any) -> Any:
        state.update(drone.step(state, {"cmd_motor_speeds": speeds}, 1 / RATE))
        return state["x"]

    yield through_vec_env(1)
    yield Case("bare Multirotor, RK45", 1, None, bare_step, about(hover, 0.2))
    yield through_vec_env(batch)


def steps_per_second(case: Case, seconds: float) -> float:
    """By the processor time of all threads, which on one idle core is that of the wall clock."""
    steps = 0
    start = time.process_time()
    while not steps or time.process_time() - start < seconds:
        for action in case.actions:
            positions = case.step(action)
        positions = np.asarray(positions)  # JAX has not finished until its result is read
        steps += STEPS * case.drones
    rate = steps / (time.process_time() - start)
    if not np.isfinite(positions).all():
        raise ArithmeticError(f"{case.label} diverged, so its speed means nothing.")
    return rate


SIMULATORS = {"mavp-gym": ours, "crazyflow": crazyflow, "pyflyt": pyflyt, "rotorpy": rotorpy}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("simulator", choices=SIMULATORS)
    parser.add_argument("batch", type=int)
    parser.add_argument("seconds", type=float, help="of a round")
    options = parser.parse_args()
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # some of the libraries print
    cases = list(SIMULATORS[options.simulator](options.batch))
    package = metadata(options.simulator)
    rows = [
        {
            "simulator": package["Name"],
            "version": package["Version"],
            "case": case.label,
            "drones": case.drones,
            "control_hz": RATE,
            "physics_hz": case.physics_hz,
        }
        for case in cases
    ]
    print(json.dumps(rows), file=answers)
    for line in sys.stdin:
        print(steps_per_second(cases[int(line)], options.seconds), file=answers)


if __name__ == "__main__":
    main()
