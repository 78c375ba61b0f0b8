"""Policy files: an ONNX graph from raw observations to actions, and metadata that says what it is for."""

import json
import os
from pathlib import Path
from typing import Any

import numba
import numpy as np

from mavp_gym import schema
from mavp_gym.agents.graph.external_data import refuse_external_data
from mavp_gym.agents.graph.interpreter import Interpreter
from mavp_gym.agents.graph.lowering import lower
from mavp_gym.agents.graph.protobuf import UnsupportedGraphError
from mavp_gym.agents.interface import Interface
from mavp_gym.agents.specs import HOW_TO_ENTER_A_MODEL
from mavp_gym.errors import ConfigError
from mavp_gym.policy import BatchPolicy, unwrap
from mavp_gym.unwrapping import env_name

METADATA_KEY = "mavp_gym"
MAX_BYTES = 2**28
PROBES, TOLERANCE = (
    33,
    1e-3,
)  # observations on which a compiled graph must agree with ONNX Runtime, and how well


class Metadata(schema.Document):
    env: str  # where it was trained; it runs wherever the interface is the same
    interface: Interface
    training: dict[str, Any] = {}  # the recipe, and what it had cost when the file was written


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


class OnnxPolicy(BatchPolicy):
    """Runs a policy file, or its bytes, compiled if its graph allows, and otherwise with ONNX Runtime.

    `not_compiled` is None, or else the reason.
    """

    batch_size = 256
    memoryless = True  # so evaluation may leave finished episodes out of its batch

    def __init__(self, env: Any, source: Path | bytes) -> None:
        super().__init__(env)
        self._name = "The policy" if isinstance(source, bytes) else str(source)
        self.model = source if isinstance(source, bytes) else _read(source)
        self._open()
        self.metadata = self._read_metadata()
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

    def _read_metadata(self) -> Metadata:
        try:
            values = json.loads(self._session.get_modelmeta().custom_metadata_map[METADATA_KEY])
        except (KeyError, ValueError, RecursionError):
            raise ConfigError(
                f"{self._name} has no readable {METADATA_KEY!r} metadata to give its observation layout. "
                "Use a file from `mavp train`, or wrap this one in a module:factory."
            ) from None
        return schema.check(Metadata, values, f"metadata in {self._name}")

    def _try_out(self) -> None:
        wanted = (2, len(self.task.vehicle.actions))
        try:
            fits = self._run_session(np.zeros((2, self.layout.size), np.float32)).shape == wanted
        except Exception:
            fits = False
        if not fits:
            raise ConfigError(
                f"{self._name} must map a float32 'observation' (n x {self.layout.size}) "
                f"to an 'action' (n x {wanted[1]})."
            )

    def _compile(self) -> None:
        self._interpreter: Interpreter | None = None
        self.not_compiled: str | None = None
        self._single_shapes = (self.layout.size,), (1, self.layout.size)
        try:
            if numba.config.DISABLE_JIT:
                raise UnsupportedGraphError("NUMBA_DISABLE_JIT is set")
            interpreter = Interpreter(lower(self.model, {"observation": self.layout.size}, ["action"]))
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
        try:
            expected = self._run_session(probes)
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

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, Any]:
        # The general checks take longer than the graph, so an environment's own observation goes straight to it.
        if (
            self._interpreter
            and type(self) is OnnxPolicy
            and type(observation) is np.ndarray
            and observation.dtype == np.float32
            and observation.shape in self._single_shapes
        ):
            actions, finite = self._interpreter.run(observation)
            if finite:
                return actions, state
        return super().predict(observation, state, episode_start, deterministic)

    def act(self, observations: np.ndarray, starts: np.ndarray) -> np.ndarray:
        return (
            self._interpreter.run(observations)[0] if self._interpreter else self._run_session(observations)
        )

    def _run_session(self, observations: np.ndarray) -> np.ndarray:
        return self._session.run(["action"], {"observation": observations})[0]


def _read(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise ConfigError(f"{path} is larger than the limit of {MAX_BYTES >> 20} MiB for a policy.")
        return path.read_bytes()
    except OSError as error:
        raise ConfigError(f"Cannot read the policy {path}: {error.strerror}.") from None
