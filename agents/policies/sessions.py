"""Opening an ONNX file in ONNX Runtime."""

import os
from typing import Any

from mavp_gym.agents.policies.specs import HOW_TO_ENTER_A_MODEL
from mavp_gym.errors import ConfigError

ZIP_SIGNATURE = b"PK\x03\x04"


def open_session(model: bytes, name: str = "The model") -> Any:
    """An ONNX Runtime session that uses one thread and prints nothing. `name` is for error messages."""
    check_file(model, name)
    # Otherwise ONNX Runtime keeps a device id in the home folder, and reports each session to its maker.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime

    options = onnxruntime.SessionOptions()
    # Threads cost more than they save on graphs this small, and would not survive a fork.
    options.intra_op_num_threads = 1
    options.inter_op_num_threads = 1
    options.log_severity_level = 4
    try:
        # There is no provider to fall back to, and the attempt would be announced on stdout.
        return onnxruntime.InferenceSession(
            model, options, providers=["CPUExecutionProvider"], enable_fallback=0
        )
    except Exception as error:  # ONNX Runtime's errors share no narrower base
        message = f"ONNX Runtime {onnxruntime.__version__} cannot open {name}: {cause_of(error)}"
        if "NOT_IMPLEMENTED" in str(error):
            message += ". It has some operators only for float32, so export the network in that."
        raise ConfigError(message) from None


def cause_of(error: Exception) -> str:
    """ONNX Runtime's message, without its error codes."""
    return f"{str(error).rpartition(' : ')[2].strip():.300}"


def check_file(model: bytes, name: str) -> None:
    """Refuse what is not one whole ONNX file."""
    import onnx  # here, so that a program that flies only experts need not load it

    from mavp_gym.agents.policies.graphs import has_external_data

    if model.startswith(ZIP_SIGNATURE):
        raise ConfigError(f"{name} is a zip archive, and not an ONNX file. {HOW_TO_ENTER_A_MODEL}")
    try:
        proto = onnx.load_from_string(model)
    except Exception:  # protobuf's error, which depends on its implementation
        proto = onnx.ModelProto()
    # ONNX Runtime would look for it in the working directory, and the policy's hash would not cover it.
    if has_external_data(proto):
        raise ConfigError(
            f"{name} has external data: its weights are in another file, and a policy must be one file. "
            "Export it with torch.onnx.export(..., external_data=False), or embed the data with "
            'onnx.save(onnx.load("policy.onnx"), "embedded.onnx").'
        )
    if not proto.HasField("graph"):
        raise ConfigError(f"{name} is damaged, or is not an ONNX file.")
