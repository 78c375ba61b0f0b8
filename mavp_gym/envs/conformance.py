"""Checks that a new vehicle or task must pass. docs/extending.md lists them."""

import warnings
from collections.abc import Iterator
from typing import Any

import casadi as ca
import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import check_env

from mavp_gym.envs.unwrapping import unwrap
from mavp_gym.vehicles.base import BODIES, Vehicle, VehicleConfig

START = np.array([0.3, 0.2, 5.0])  # high enough that no load reaches the floor
DURATION = 2.0  # s of each flight
# The most that is allowed.
DRIFT = 1e-3  # m
STRETCH = 1e-3  # m
ASYMMETRY = 1e-5  # in the observation's units
STEPS = 20  # of each episode that is compared


class ConformanceError(AssertionError):
    """It lists every check that failed."""


def check_conformance(env_id: str, **keywords: Any) -> None:
    """Raise a ConformanceError unless the environment keeps the promises of the shipped ones.

    Args:
        env_id: The id that it was registered under.
        **keywords: Config keys, as for `gym.make`.
    """
    with gym.make(env_id, **keywords) as env, gym.make(env_id, **keywords) as other:
        base = unwrap(env)
        problems = [
            *vehicle_problems(base.task.vehicle(), base.config.vehicle),
            *_seed_problems(env, other),
            *_gymnasium_problems(env),
        ]
    if problems:
        raise ConformanceError("\n- ".join([f"{env_id} does not conform:", *problems]))


def vehicle_problems(vehicle: Vehicle, config: VehicleConfig) -> Iterator[str]:
    """The checks of the equations alone, which compile nothing. NaN fails each of them."""
    state, action, params, wind, _ = arguments = vehicle.step_symbols()
    x = vehicle.state.split(state)
    p = vehicle.params.split(params)
    values = vehicle.params.pack(config)
    observed = ca.vertcat(*vehicle.observe(x, p).values())
    step = ca.Function("step", [state, action, params, wind, arguments[-1]], [vehicle.step(*arguments)])
    look = ca.Function("look", [state, params], [BODIES.join(**vehicle.bodies(x, p)), observed])
    count = round(DURATION / vehicle.max_step)

    def fly(
        start: np.ndarray, direction: np.ndarray, actions: np.ndarray, values: np.ndarray = values
    ) -> Any:
        """The states, the bodies and the observations of a flight from rest, with a column for each step."""
        first = ca.evalf(
            ca.SX(vehicle.rest(vehicle.params.split(ca.SX(values)), ca.SX(start), ca.SX(direction)))
        )
        states = step.mapaccum(count)(first, actions.T, values, np.zeros(2), vehicle.max_step)
        bodies, observations = (each.full() for each in look(states, values))
        return states.full(), BODIES.split(bodies), observations

    for factor in (1.0, 0.5):
        changed = values.copy()
        changed[vehicle.params["load_mass"]] *= factor
        bodies = fly(START, np.array([0.0, 0.0, -1.0]), np.zeros((count, len(vehicle.actions))), changed)[1]
        if not (drift := np.linalg.norm(bodies.quad_position.T - START, axis=1).max()) <= DRIFT:
            yield (
                f"hover: with zero action and a load of {factor * config.load_mass:g} kg, "
                f"the quadrotor moves {drift:.3g} m from rest in {DURATION:g} s"
            )

    swung = np.array([0.48, 0.36, -0.8])
    actions = np.random.default_rng(0).uniform(-0.1, 0.1, (count, len(vehicle.actions)))
    states, bodies, observations = fly(START, swung, actions)
    lengths = np.linalg.norm(bodies.cable_end - bodies.quad_position, axis=0)
    shortest, longest = vehicle.cable_range(config)
    if not shortest - STRETCH <= lengths.min() <= lengths.max() <= longest + STRETCH:
        yield (
            f"cable: in a swing its length runs from {lengths.min():.4f} to {lengths.max():.4f} m, "
            f"and cable_range is {shortest:g} to {longest:g} m"
        )
    if not np.array_equal(observations[: len(states)], states):
        yield "observation: it must begin with the state, which experts read back, and be finite"
    for axis, mirror in vehicle.action_mirrors.items():
        signs = np.array([-1 if each == axis else 1 for each in "xyz"])
        reflected = fly(signs * START, signs * swung, actions @ mirror)[2]
        errors = vehicle.observed.split(np.abs(reflected - vehicle.observed.mirror(axis) @ observations))
        if wrong := [name for name, error in vars(errors).items() if not error.max() <= ASYMMETRY]:
            yield f"symmetry: a flight and its mirror image in {axis} disagree in {', '.join(wrong)}"


def _seed_problems(env: gym.Env, other: gym.Env) -> Iterator[str]:
    def episode(flown: gym.Env, seed: int) -> np.ndarray:
        actions = np.random.default_rng(seed).uniform(-0.1, 0.1, (STEPS, *(flown.action_space.shape or ())))
        trace = [flown.reset(seed=seed)[0]]
        for action in actions:
            observation, reward, terminated, truncated, _ = flown.step(action)
            trace += [observation, [reward]]
            if terminated or truncated:
                break
        return np.concatenate(trace)

    episode(other, 1)
    if not np.array_equal(episode(env, 0), episode(other, 0), equal_nan=True):
        yield (
            "seeds: one seed gave two different episodes. `draw` must set all of the task's memory, "
            "and draw only from episode.world"
        )


def _gymnasium_problems(env: gym.Env) -> Iterator[str]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")  # it only warns of some faults, such as a reward of NaN
        try:
            check_env(env.unwrapped, skip_render_check=True)  # which would open a window
        except (AssertionError, gym.error.Error) as error:
            yield f"Gymnasium's checker: {error}"
    ours = (each for each in caught if str(each.message).lstrip("\x1b[0123456789m").startswith("WARN"))
    yield from dict.fromkeys(f"Gymnasium's checker: {each.message}" for each in ours)
