"""From a policy to the text of its C files."""

import hashlib
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import casadi as ca
import jinja2
import numpy as np

from mavp_gym import __version__, formats
from mavp_gym.agents.policies.agent import Agent
from mavp_gym.agents.policies.c_export.listing import Listing
from mavp_gym.agents.policies.c_export.statements import WEIGHT_ZERO, Statements, initializer, literal
from mavp_gym.agents.policies.c_export.steps import UnsupportedGraphError
from mavp_gym.agents.policies.loading import load_policy, parse_for
from mavp_gym.agents.policies.policy_file import OnnxPolicy
from mavp_gym.envs.single import MAVPEnv
from mavp_gym.errors import ConfigError
from mavp_gym.formats import markup
from mavp_gym.layout import Layout

FILES = "mavp_policy.c", "mavp_policy.h", "mavp_policy_test.c"
TEST_STEPS = 100
TOLERANCE = 1e-4
BATCH_TOLERANCE = 1e-3  # beyond rounding
NOT_A_FILE = {
    "expert": "is an expert or a baseline, and not a network. `mavp train` makes a network that imitates it",
    "factory": "is Python code. Give a policy file, a run folder, pretrained or hybrid",
}


@dataclass(frozen=True)
class Export:
    files: dict[str, str]  # the text of each
    facts: dict[str, Any]


def export_c(spec: str, env: MAVPEnv) -> Export:
    policy = _load(spec, env)
    network = policy.network
    try:
        statements = Statements(Listing(network.graph, network.inputs, network.outputs), network.state_size)
    except UnsupportedGraphError as error:
        raise ConfigError(f"{spec} cannot be written as C: {error}.") from None
    observations, actions = _test_vector(policy, env)
    facts = {
        "format_version": formats.EXPORTED_C.version,
        "policy": spec,
        "sha256": hashlib.sha256(policy.model).hexdigest(),
        "env": env.env_id,
        "period": env.config.control_period,
        "observation_size": statements.observation_size,
        "action_size": statements.action_size,
        "memory_size": statements.memory_size,
        "state_bytes": 4 * (statements.memory_size + statements.work_size),
        "table_bytes": statements.table_bytes,
        "test_steps": len(actions),
    }
    blocks = _observation_macros(policy.agent.layout, "MAVP_OBSERVATION")
    macros = _distinct([*blocks, *_action_macros(env, policy.agent)])
    values = facts | {"macros": macros, "observations": observations, "actions": actions}
    return Export({name: render(name, statements, **values) for name in FILES}, facts)


def render(name: str, statements: Statements, **values: Any) -> str:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters |= {"comment": markup.c_comment, "literal": literal, "initializer": initializer}
    constants = {"version": __version__, "weight_zero": WEIGHT_ZERO, "tolerance": TOLERANCE}
    return templates.get_template(f"{name}.jinja").render(vars(statements) | constants | values)


def _load(spec: str, env: MAVPEnv) -> OnnxPolicy:
    """What cannot be exported is refused before it is loaded."""
    parsed = parse_for(spec, env)
    if parsed.shielded:
        raise ConfigError("The safety filter cannot be exported. Give the policy without shielded:.")
    if parsed.form in NOT_A_FILE:
        raise ConfigError(f"{spec} cannot be exported, as it {NOT_A_FILE[parsed.form]}.")
    policy = load_policy(spec, env)
    assert isinstance(policy, OnnxPolicy)
    return policy


def _test_vector(policy: OnnxPolicy, env: MAVPEnv) -> tuple[np.ndarray, np.ndarray]:
    """The observations and actions with which ONNX Runtime flies the start of an episode.

    Where each drone of a team runs the network, they are the first drone's.
    """
    network = policy.network
    observation = env.reset(seed=0)[0]
    state = np.zeros((policy.agent.count, network.state_size), np.float32)
    observations = []
    states = []
    actions: list[np.ndarray] = []
    ended = False
    while not ended and len(actions) < TEST_STEPS:
        own = policy.agent.split_observations(observation[None])
        observations.append(own[0])
        states.append(state[0])
        action, state = network.run(own, state)
        if not (np.isfinite(action).all() and np.isfinite(state).all()):
            raise ConfigError(f"The policy gives NaN or infinity at step {len(actions)} of a test flight.")
        actions.append(action[0])
        observation, _, terminated, truncated, _ = env.step(action.ravel())
        ended = terminated or truncated
    together = network.run(np.array(observations), np.array(states))[0]
    if not np.allclose(together, actions, rtol=0, atol=BATCH_TOLERANCE):
        raise ConfigError("The policy's action for one observation depends on the others in its batch.")
    return np.array(observations), np.array(actions)


def _observation_macros(layout: Layout, prefix: str, place: str = "") -> Iterator[tuple[str, int, str]]:
    """Each one's name, value and comment."""
    for name, part in layout.items():
        notes = [" x ".join(map(str, layout.shapes[name])) or "1"]
        block = layout.declared.get(name)
        if block and block.unit:
            notes.append(block.unit)
        if block and block.frame:
            notes.append(f"{block.frame} frame")
        if place:
            notes.append(place)
        yield f"{prefix}_{name}", part.start, ", ".join(notes)
        if name in layout.rows:
            yield f"{prefix}_{name}_STRIDE", layout.rows[name].size, "from one row to the next"
            yield from _observation_macros(layout.rows[name], f"{prefix}_{name}", "within a row")


def _action_macros(env: MAVPEnv, agent: Agent) -> Iterator[tuple[str, int, str]]:
    vehicle = env.task.vehicle()
    params = vehicle.params.split(ca.SX(vehicle.params.pack(env.config.vehicle)))
    commands = [
        ca.evalf(vehicle.actuator_inputs(level * ca.SX.ones(len(vehicle.actions)), params)).full().ravel()
        for level in (-1, 0, 1)
    ]
    by_drone = np.reshape(commands, (3, agent.count, -1)).T  # each drone of a team has a trim of its own
    for index, (name, drones) in enumerate(zip(agent.actions, by_drone, strict=True)):
        values = ["{:.6g}, {:.6g} and {:.6g}".format(*levels) for levels in drones]
        if agent.count > 1:
            values = [f"{text} for drone {drone}" for drone, text in enumerate(values)]
        yield f"MAVP_ACTION_{name}", index, f"-1, 0 and 1 command {'; '.join(values)}"


def _distinct(macros: list[tuple[str, int, str]]) -> dict[str, tuple[int, str]]:
    """A user's task may have names that are no identifiers in C, or that differ only in case."""
    named: dict[str, tuple[int, str]] = {}
    for name, value, comment in macros:
        stem = re.sub(r"[^A-Z0-9]", "_", name.upper())
        spellings = itertools.chain([stem], (f"{stem}_{number}" for number in itertools.count(2)))
        named[next(each for each in spellings if each not in named)] = value, comment
    return named
