"""Policy files: an ONNX graph from raw observations to actions, and metadata that says what it is for."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numba
import numpy as np
import pydantic

from mavp_gym import schema
from mavp_gym.agents.graph.external_data import refuse_external_data
from mavp_gym.agents.graph.interpreter import Interpreter
from mavp_gym.agents.graph.lowering import lower
from mavp_gym.agents.graph.protobuf import UnsupportedGraphError
from mavp_gym.agents.interface import Interface
from mavp_gym.agents.specs import HOW_TO_ENTER_A_MODEL
from mavp_gym.errors import ConfigError
from mavp_gym.policy import BatchPolicy, PolicyKind, unwrap
from mavp_gym.sim.options import as_numbers
from mavp_gym.unwrapping import env_name

METADATA_KEY = "mavp_gym"
INPUTS, OUTPUTS = ["observation", "state"], ["action", "next_state"]  # the second of each, with memory
MAX_BYTES, MAX_STATE = 2**28, 2**16
# On how many observations a compiled graph must agree with ONNX Runtime, and how well.
PROBES, TOLERANCE = 33, 1e-3


class Metadata(schema.Document):
    """Version 2 has a state. A policy without one is written as version 1."""

    newest_version: ClassVar[int] = 2

    env: str  # where it was trained; it runs wherever the interface is the same
    interface: Interface
    kind: PolicyKind | None = None  # None if nothing shows how the graph was made
    training: dict[str, Any] = {}  # the recipe, and what it had cost when the file was written
    state_size: Annotated[int, pydantic.Field(ge=0, le=MAX_STATE)] = 0

    @classmethod
    def of_training(cls, env_id: str, env: Any, training: dict[str, Any]) -> "Metadata":
        """For a policy that the recipe in `training` made in this environment."""
        return cls(env=env_id, interface=Interface.of(env), kind=cls.kind_of(training), training=training)

    @staticmethod
    def kind_of(training: dict[str, Any]) -> PolicyKind | None:
        """The kind of policy that the recipe in `training` makes, if there is one."""
        recipe = training.get("recipe")
        features = recipe.get("features", {}) if isinstance(recipe, dict) else None
        if not isinstance(features, dict):
            return None
        return "hybrid" if features.get("lookahead") or features.get("clearance_map") else "learned"

    def to_json(self) -> str:
        return self.model_dump_json(exclude=None if self.state_size else {"state_size"})

    def with_state(self, size: int) -> "Metadata":
        return self.model_copy(update={"format_version": 2 if size else 1, "state_size": size})


def open_session(model: bytes, name: str = "The model") -> Any:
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


def read_metadata(session: Any, name: str) -> Metadata:
    try:
        values = json.loads(session.get_modelmeta().custom_metadata_map[METADATA_KEY])
    except (KeyError, ValueError, RecursionError):
        raise ConfigError(
            f"{name} has no readable {METADATA_KEY!r} metadata to give its observation layout. "
            "Use a file from `mavp train`, or wrap this one in a module:factory."
        ) from None
    metadata = schema.check(Metadata, values, f"metadata in {name}")
    # The files of versions 0.1 and 0.2 record no kind.
    return metadata.model_copy(update={"kind": metadata.kind or Metadata.kind_of(metadata.training)})


class OnnxPolicy(BatchPolicy):
    """Runs a policy file, or its bytes, compiled if its graph allows, and otherwise with ONNX Runtime.

    `not_compiled` is None, or else the reason. A policy with memory returns its state from `predict`, and
    also keeps it, for callers that pass none back.
    """

    batch_size = 256

    def __init__(self, env: Any, source: Path | bytes) -> None:
        super().__init__(env)
        self._name = "The policy" if isinstance(source, bytes) else str(source)
        self.model = source if isinstance(source, bytes) else _read(source)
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
        self._compile()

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
        self._n_actions = count
        try:
            outputs = self.run_session(np.zeros((2, size + self.state_size), np.float32))
            fits = outputs.shape == (2, count + self.state_size)
        except Exception:
            fits = False
        if not fits:
            state = f", and 'state' to 'next_state' (n x {self.state_size})" if self.state_size else ""
            raise ConfigError(
                f"{self._name} must map a float32 'observation' (n x {size}) to an 'action' (n x {count}){state}."
            )

    @property
    def graph_ports(self) -> tuple[dict[str, int], list[str]]:
        """The width of each of the graph's inputs, and the names of its outputs."""
        widths = [self.layout.size, self.state_size][: 1 + bool(self.state_size)]
        return dict(zip(INPUTS, widths, strict=False)), OUTPUTS[: len(widths)]

    def _compile(self) -> None:
        self._interpreter: Interpreter | None = None
        self.not_compiled: str | None = None
        self._single_shapes = (self.layout.size,), (1, self.layout.size)
        try:
            if numba.config.DISABLE_JIT:
                raise UnsupportedGraphError("NUMBA_DISABLE_JIT is set")
            interpreter = Interpreter(lower(self.model, *self.graph_ports))
            if not self._agrees(interpreter):
                raise UnsupportedGraphError("the compiled graph differs from ONNX Runtime's")
            self._interpreter = interpreter
        except UnsupportedGraphError as error:
            self.not_compiled = str(error)

    def _agrees(self, interpreter: Interpreter) -> bool:
        """On a batch, which also finds a graph that mixes its rows. Small observations do not saturate it."""
        rng = np.random.default_rng(0)
        scales = np.geomspace(0.01, 3, PROBES)[:, None]
        probes = (scales * rng.normal(size=(PROBES, self.layout.size))).astype(np.float32)
        for name, row in self.layout.rows.items():
            if "present" in row:
                flags = self.layout.view(probes)[name]["present"]
                flags[:] = rng.integers(2, size=flags.shape)
        probes = np.hstack([probes, np.zeros((PROBES, self.state_size), np.float32)])
        try:
            if self.state_size:  # every other probe continues from a state, a moment later
                probes[::2, self.layout.size :] = self.run_session(probes)[::2, self._n_actions :]
                probes[:, : self.layout.size] += 0.02
            expected = self.run_session(probes)
        except Exception:  # it may take only some batch sizes
            return False
        actual = interpreter.run(probes)[0]
        alike = expected.shape == actual.shape and expected.dtype == actual.dtype
        return alike and np.allclose(actual, expected, TOLERANCE, TOLERANCE, equal_nan=True)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_session", "_interpreter")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._open()
        self._compile()

    def reset(self) -> None:
        self._state = np.zeros((0, self.state_size), np.float32)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, Any]:
        if self.state_size and state is not None and state is not self._state:
            self._state = self._checked_state(state, observation)
        # The general checks take longer than the graph, so an environment's own observation goes straight to it.
        if (
            self._interpreter
            and type(self) is OnnxPolicy
            and type(observation) is np.ndarray
            and observation.dtype == np.float32
            and observation.shape in self._single_shapes
        ):
            if not self.state_size:
                actions, finite = self._interpreter.run(observation)
                if finite:
                    return actions, state
            elif len(self._state) == 1 and not episode_start:
                outputs, finite = self._interpreter.run(np.concatenate((observation, self._state), axis=None))
                if finite:
                    actions, self._state = outputs[: self._n_actions], outputs[None, self._n_actions :]
                    return actions if observation.ndim == 1 else actions[None], self._state
        actions, state = super().predict(observation, state, episode_start, deterministic)
        return actions, self._state if self.state_size else state

    def _checked_state(self, state: Any, observation: Any) -> np.ndarray:
        given = np.array(as_numbers(state, "The state"), np.float32, ndmin=2)
        wanted = (len(observation) if np.ndim(observation) == 2 else 1, self.state_size)
        if given.shape != wanted or not np.isfinite(given).all():
            raise ValueError(f"The state must be None, or finite with the shape {wanted}, not {given.shape}.")
        return given

    def act(self, observations: np.ndarray, starts: np.ndarray) -> np.ndarray:
        if not self.state_size:
            return self._run(observations)
        inputs = np.pad(observations, ((0, 0), (0, self.state_size)))
        if len(self._state) == len(inputs):  # a batch of another size begins anew
            np.copyto(inputs[:, self.layout.size :], self._state, where=~starts[:, None])
        actions, self._state = np.hsplit(self._run(inputs), [self._n_actions])
        return actions.copy()

    def branch(self, rows: Any) -> Callable[[np.ndarray], np.ndarray]:
        """For a policy with memory: a function that goes on from these rows of the last decision, on a copy."""
        state = self._state[rows]

        def act(observations: np.ndarray) -> np.ndarray:
            nonlocal state
            actions, state = np.hsplit(self._run(np.hstack([observations, state])), [self._n_actions])
            return actions

        return act

    def _run(self, inputs: np.ndarray) -> np.ndarray:
        return self._interpreter.run(inputs)[0] if self._interpreter else self.run_session(inputs)

    def run_session(self, inputs: np.ndarray) -> np.ndarray:
        """In ONNX Runtime. Input rows are an observation and a state, and output rows an action and the next."""
        names, outputs = self.graph_ports
        parts = map(np.ascontiguousarray, np.hsplit(inputs, [self.layout.size]))
        return np.hstack(self._session.run(outputs, dict(zip(names, parts, strict=False))))


def _read(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise ConfigError(f"{path} is larger than the limit of {MAX_BYTES >> 20} MiB for a policy.")
        return path.read_bytes()
    except OSError as error:
        raise ConfigError(f"Cannot read the policy {path}: {error.strerror}.") from None
