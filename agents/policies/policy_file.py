"""Policy files: an ONNX graph from raw observations to actions, and any metadata that says what it is for."""

import copy
import dataclasses
import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pydantic

from mavp_gym import formats
from mavp_gym.agents.policies.agent import Agent
from mavp_gym.agents.policies.interface import Interface
from mavp_gym.agents.policies.sessions import open_session
from mavp_gym.envs.common import BaseEnv
from mavp_gym.envs.unwrapping import AnyEnv, env_name, unwrap
from mavp_gym.errors import ConfigError
from mavp_gym.formats import schema
from mavp_gym.formats.policies import kind_of_recipe
from mavp_gym.policy import BatchPolicy, PolicyKind
from mavp_gym.sim.options import as_numbers

METADATA_KEY = "mavp_gym"
# Of a file with our metadata. It has the second of each only if it has memory.
INPUTS = ["observation", "state"]
OUTPUTS = ["action", "next_state"]
MAX_BYTES = 2**28
MAX_STATE = 2**16


class Metadata(schema.Section):
    format_version: int = formats.POLICY.version
    env: str  # where it was trained; it runs wherever the interface is the same
    interface: Interface
    kind: PolicyKind | None = None  # None if nothing shows how the graph was made
    training: dict[str, Any] = {}  # the recipe, and what it had cost when the file was written
    state_size: Annotated[int, pydantic.Field(ge=0, le=MAX_STATE)] = 0

    @classmethod
    def of_training(cls, env_id: str, env: BaseEnv, training: dict[str, Any]) -> "Metadata":
        """For a policy that the recipe in `training` made in this environment."""
        kind = kind_of_recipe(training.get("recipe"))
        return cls(env=env_id, interface=Interface.of_drone(env), kind=kind, training=training)


def read_metadata(session: Any, name: str) -> Metadata:
    try:
        values = json.loads(session.get_modelmeta().custom_metadata_map[METADATA_KEY])
    except (KeyError, ValueError, RecursionError):
        values = None
    if not isinstance(values, dict):
        raise ConfigError(f"The {METADATA_KEY!r} metadata of {name} is damaged: it is not a JSON object.")
    return schema.check(Metadata, formats.POLICY.upgrade(values, name), f"metadata in {name}")


class OnnxPolicy(BatchPolicy):
    """Runs the bytes of an ONNX file in ONNX Runtime. `name` stands for it in error messages.

    A policy with memory returns its state from `predict`, and also keeps it, for callers that pass none back.

    A file may be one drone's policy. Each drone of a team then runs it on its own observation, with its own memory.
    `predict` then also takes a drone's observation, as `parallel_env` gives it, and returns that drone's action.
    """

    batch_size = 256

    def __init__(self, env: AnyEnv, model: bytes, name: str = "The policy") -> None:
        from mavp_gym.agents.policies.graphs import UnfitGraphError  # here, since it imports onnx

        super().__init__(env)
        self.model = model
        base = unwrap(env)
        session = open_session(model, name)
        try:
            if METADATA_KEY in session.get_modelmeta().custom_metadata_map:
                self._open_with_metadata(base, session, name)
            else:
                self._open_without_metadata(base, session)
        except UnfitGraphError as error:
            raise ConfigError(f"{name} cannot fly {env_name(base)}: {error}.") from None
        self.state_size = self.agent.count * self.network.state_size  # of an episode
        self.memoryless = not self.state_size  # then evaluation may leave finished episodes out of its batch
        self.reset()

    def _open_with_metadata(self, env: BaseEnv, session: Any, name: str) -> None:
        from mavp_gym.agents.policies.networks import network_by_names

        self.metadata = read_metadata(session, name)
        made_for = self.metadata.interface
        self.agent = Agent.of(env)
        if len(made_for.actions) != len(self.agent.actions):
            self.agent = Agent.whole(env)
        if difference := made_for.difference(Interface.of_agent(self.agent)):
            raise ConfigError(
                f"{name} was made for {self.metadata.env} and cannot fly {env_name(env)}: {difference}."
            )
        inputs, outputs = graph_ports(self.agent.layout.size, self.metadata.state_size)
        self.network = network_by_names(self.model, session, inputs, outputs, len(self.agent.actions))

    def _open_without_metadata(self, env: BaseEnv, session: Any) -> None:
        """Only its shapes can be checked, and nothing shows its kind."""
        from mavp_gym.agents.policies.networks import network_by_shapes

        self.agent = Agent.of(env)
        if not any(port.shape and port.shape[-1] == self.agent.layout.size for port in session.get_inputs()):
            self.agent = Agent.whole(env)
        self.network = network_by_shapes(self.model, self.agent.layout.size, len(self.agent.actions))
        self.metadata = Metadata(env=env.env_id, interface=Interface.of_agent(self.agent))

    def reset(self) -> None:
        self._state = np.zeros((0, self.state_size), np.float32)
        self._drones: dict[bytes, OnnxPolicy] = {}

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, Any]:
        if self.agent.count > 1:
            given = as_numbers(observation, "The observation")
            if given.shape[-1:] == (self.agent.layout.size,):
                return self._drone_of(given).predict(given, state, episode_start, deterministic)
        if self.state_size and state is not None and state is not self._state:
            self._state = self._checked_state(state, observation)
        actions, state = super().predict(observation, state, episode_start, deterministic)
        return actions, self._state if self.state_size else state

    def _drone_of(self, observation: np.ndarray) -> "OnnxPolicy":
        """The policy of the drone that observes this. Drones may ask in turn, so each has its own, by its station."""
        station = observation[..., self.agent.layout["station"]].astype(np.float32).tobytes()
        if station not in self._drones:
            drone = copy.copy(self)
            drone.agent = dataclasses.replace(self.agent, count=1)
            drone.layout = self.agent.layout
            drone.state_size = self.network.state_size
            drone.reset()
            self._drones[station] = drone
        return self._drones[station]

    def _checked_state(self, state: Any, observation: Any) -> np.ndarray:
        given = np.array(as_numbers(state, "The state"), np.float32, ndmin=2)
        wanted = (len(observation) if np.ndim(observation) == 2 else 1, self.state_size)
        if given.shape != wanted or not np.isfinite(given).all():
            raise ValueError(f"The state must be None, or finite with the shape {wanted}, not {given.shape}.")
        return given

    def act(self, observations: np.ndarray, starts: np.ndarray) -> np.ndarray:
        state = np.zeros((len(observations), self.state_size), np.float32)
        if len(self._state) == len(state):  # a batch of another size begins anew
            np.copyto(state, self._state, where=~starts[:, None])
        actions, self._state = self.run(observations, state)
        return actions

    def run(self, observations: np.ndarray, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The actions and the next state. All four have a row for each episode."""
        own = self.agent.split_observations(observations)
        actions, own_state = self.network.run(own, state.reshape(len(own), self.network.state_size))
        return self.agent.join_actions(actions), own_state.reshape(state.shape)

    def branch(self, rows: Any) -> Callable[[np.ndarray], np.ndarray]:
        """For a policy with memory: a function that goes on from these rows of the last decision, on a copy."""
        state = self._state[rows]

        def act(observations: np.ndarray) -> np.ndarray:
            nonlocal state
            actions, state = self.run(observations, state)
            return actions

        return act


def graph_ports(observation_size: int, state_size: int) -> tuple[dict[str, int], list[str]]:
    """For a file with our metadata: the name and width of each input, and the names of the outputs."""
    widths = [observation_size, state_size] if state_size else [observation_size]
    return dict(zip(INPUTS, widths, strict=False)), OUTPUTS[: len(widths)]


def read_model(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise ConfigError(f"{path} is larger than the limit of {MAX_BYTES >> 20} MiB for a policy.")
        return path.read_bytes()
    except OSError as error:
        raise ConfigError(f"Cannot read the policy {path}: {error.strerror}.") from None
