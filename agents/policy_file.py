"""Policy files: an ONNX graph from raw observations to actions, and metadata that says what it is for."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from mavp_gym import schema
from mavp_gym.agents.external_data import refuse_external_data
from mavp_gym.agents.interface import Interface
from mavp_gym.agents.specs import HOW_TO_ENTER_A_MODEL
from mavp_gym.errors import ConfigError
from mavp_gym.policy import BatchPolicy, unwrap
from mavp_gym.unwrapping import env_name

METADATA_KEY = "mavp_gym"
MAX_BYTES = 2**28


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
    """Runs a policy file, or its bytes, with ONNX Runtime."""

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
            fits = self.act(np.zeros((2, self.layout.size), np.float32), np.ones(2, bool)).shape == wanted
        except Exception:
            fits = False
        if not fits:
            raise ConfigError(
                f"{self._name} must map a float32 'observation' (n x {self.layout.size}) "
                f"to an 'action' (n x {wanted[1]})."
            )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_session"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._open()

    def act(self, observations: np.ndarray, starts: np.ndarray) -> np.ndarray:
        return self._session.run(["action"], {"observation": observations})[0]


def _read(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise ConfigError(f"{path} is larger than the limit of {MAX_BYTES >> 20} MiB for a policy.")
        return path.read_bytes()
    except OSError as error:
        raise ConfigError(f"Cannot read the policy {path}: {error.strerror}.") from None
