"""Policy files: an ONNX graph from raw observations to actions, and metadata that says what it is for."""

import json
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pydantic

from mavp_gym import formats
from mavp_gym.agents.policies.interface import Interface
from mavp_gym.agents.policies.specs import HOW_TO_ENTER_A_MODEL
from mavp_gym.envs.unwrapping import env_name, unwrap
from mavp_gym.errors import ConfigError
from mavp_gym.formats import schema
from mavp_gym.formats.policies import kind_of_recipe
from mavp_gym.policy import BatchPolicy, PolicyKind
from mavp_gym.sim.options import as_numbers

METADATA_KEY = "mavp_gym"
INPUTS, OUTPUTS = ["observation", "state"], ["action", "next_state"]  # the second of each, with memory
MAX_BYTES, MAX_STATE = 2**28, 2**16


class Metadata(schema.Section):
    format_version: int = formats.POLICY.version
    env: str  # where it was trained; it runs wherever the interface is the same
    interface: Interface
    kind: PolicyKind | None = None  # None if nothing shows how the graph was made
    training: dict[str, Any] = {}  # the recipe, and what it had cost when the file was written
    state_size: Annotated[int, pydantic.Field(ge=0, le=MAX_STATE)] = 0

    @classmethod
    def of_training(cls, env_id: str, env: Any, training: dict[str, Any]) -> "Metadata":
        """For a policy that the recipe in `training` made in this environment."""
        kind = kind_of_recipe(training.get("recipe"))
        return cls(env=env_id, interface=Interface.of(env), kind=kind, training=training)


def open_session(model: bytes, name: str = "The model") -> Any:
    """An ONNX Runtime session that uses one thread and prints nothing."""
    refuse_external_data(model, name)
    # Otherwise ONNX Runtime keeps a device id in the home folder, and reports each session to its maker.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime

    options = onnxruntime.SessionOptions()
    # Threads cost more than they save on graphs this small, and would not survive a fork.
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4
    # There is no provider to fall back to, and the attempt would be announced on stdout.
    return onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"], enable_fallback=0)


def refuse_external_data(model: bytes, name: str) -> None:
    """ONNX Runtime would look for it in the working directory, and the policy's hash would not cover it."""
    import onnx  # here, so that a program that flies only experts need not load it

    def tensors(message: Any) -> Iterator[onnx.TensorProto]:
        """onnx's own search misses some, such as those of sparse tensors."""
        if isinstance(message, onnx.TensorProto):
            yield message
            return
        for field, value in message.ListFields():
            if field.message_type:
                for part in value if isinstance(value, Sequence) else [value]:
                    yield from tensors(part)

    if any(each.data_location == each.EXTERNAL for each in tensors(onnx.load_from_string(model))):
        raise ConfigError(
            f"{name} has external data: its weights are in another file, and a policy must be one file. "
            "Export it with torch.onnx.export(..., external_data=False), or embed the data with "
            'onnx.save(onnx.load("policy.onnx"), "embedded.onnx").'
        )


def read_metadata(session: Any, name: str) -> Metadata:
    try:
        values = json.loads(session.get_modelmeta().custom_metadata_map[METADATA_KEY])
    except (KeyError, ValueError, RecursionError):
        values = None
    if not isinstance(values, dict):
        raise ConfigError(
            f"{name} has no readable {METADATA_KEY!r} metadata to give its observation layout. "
            "Use a file from `mavp train`, or wrap this one in a module:factory."
        )
    return schema.check(Metadata, formats.POLICY.upgrade(values, name), f"metadata in {name}")


class OnnxPolicy(BatchPolicy):
    """Runs the bytes of a policy file in ONNX Runtime. `name` stands for it in error messages.

    A policy with memory returns its state from `predict`, and also keeps it, for callers that pass none back.
    """

    batch_size = 256

    def __init__(self, env: Any, model: bytes, name: str = "The policy") -> None:
        super().__init__(env)
        self.model = model
        self._name = name
        self._open()
        self.metadata = read_metadata(self._session, self._name)
        self.state_size = self.metadata.state_size
        self.memoryless = not self.state_size  # then evaluation may leave finished episodes out of its batch
        self.reset()
        base = unwrap(env)
        if difference := self.metadata.interface.difference(Interface.of(base)):
            raise ConfigError(
                f"{self._name} was made for {self.metadata.env} and cannot fly {env_name(base)}: {difference}."
            )
        self._try_out()

    def _open(self) -> None:
        if self.model.startswith(b"PK\x03\x04"):
            raise ConfigError(f"{self._name} is a zip archive, and not an ONNX file. {HOW_TO_ENTER_A_MODEL}")
        try:
            self._session = open_session(self.model, self._name)
        except ConfigError:
            raise
        except Exception as error:  # ONNX Runtime's errors share no narrower base
            raise ConfigError(
                f"{self._name} is damaged, or is not an ONNX file: {str(error).rpartition(' : ')[2]:.200}"
            ) from None

    def _try_out(self) -> None:
        size, count = self.layout.size, len(self.task.vehicle.actions)
        try:
            actions, state = self.run(
                np.zeros((2, size), np.float32), np.zeros((2, self.state_size), np.float32)
            )
            fits = actions.shape == (2, count) and state.shape == (2, self.state_size)
        except Exception:
            fits = False
        if not fits:
            memory = f", and 'state' to 'next_state' (n x {self.state_size})" if self.state_size else ""
            raise ConfigError(
                f"{self._name} must map a float32 'observation' (n x {size}) to an 'action' (n x {count}){memory}."
            )

    @property
    def graph_ports(self) -> tuple[dict[str, int], list[str]]:
        """The width of each of the graph's inputs, and the names of its outputs."""
        widths = [self.layout.size, self.state_size][: 1 + bool(self.state_size)]
        return dict(zip(INPUTS, widths, strict=False)), OUTPUTS[: len(widths)]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_session"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._open()

    def reset(self) -> None:
        self._state = np.zeros((0, self.state_size), np.float32)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, Any]:
        if self.state_size and state is not None and state is not self._state:
            self._state = self._checked_state(state, observation)
        actions, state = super().predict(observation, state, episode_start, deterministic)
        return actions, self._state if self.state_size else state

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

    def branch(self, rows: Any) -> Callable[[np.ndarray], np.ndarray]:
        """For a policy with memory: a function that goes on from these rows of the last decision, on a copy."""
        state = self._state[rows]

        def act(observations: np.ndarray) -> np.ndarray:
            nonlocal state
            actions, state = self.run(observations, state)
            return actions

        return act

    def run(self, observations: np.ndarray, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The graph alone, on float32 batches: the actions, and the next state. Without memory, a state has width 0."""
        if len(observations) == 1:
            # ONNX Runtime multiplies a single row by another routine, which rounds differently from a batch's.
            actions, state = self.run(observations.repeat(2, axis=0), state.repeat(2, axis=0))
            return actions[:1], state[:1]
        if not self.state_size:
            return self._session.run(OUTPUTS[:1], {INPUTS[0]: observations})[0], state
        actions, state = self._session.run(OUTPUTS, dict(zip(INPUTS, (observations, state), strict=True)))
        return actions, state


def read_model(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise ConfigError(f"{path} is larger than the limit of {MAX_BYTES >> 20} MiB for a policy.")
        return path.read_bytes()
    except OSError as error:
        raise ConfigError(f"Cannot read the policy {path}: {error.strerror}.") from None
