"""Finding tensors that an ONNX file keeps in other files."""

from mavp_gym.agents.graph.protobuf import fields
from mavp_gym.errors import ConfigError

# For each message of onnx.proto, the numbers and types of the fields that can lead to a tensor.
CHILDREN: dict[str, dict[int, str]] = {
    "model": {7: "graph", 20: "training", 25: "function"},
    "training": {1: "graph", 2: "graph"},
    "function": {7: "node", 11: "attribute"},
    "graph": {1: "node", 5: "tensor", 15: "sparse"},
    "node": {5: "attribute"},
    "attribute": {5: "tensor", 6: "graph", 10: "tensor", 11: "graph", 22: "sparse", 23: "sparse"},
    "sparse": {1: "tensor", 2: "tensor"},
    "tensor": {},
}
DATA_LOCATION = 14  # a tensor's field; 0 means that its data is embedded


def refuse_external_data(model: bytes, name: str) -> None:
    """ONNX Runtime would look for it in the working directory, and the policy's hash would not cover it.

    Bytes that are not protobuf raise a plain ValueError.
    """
    pending = [("model", memoryview(model))]
    while pending:
        kind, message = pending.pop()
        for number, value in fields(message):
            if isinstance(value, memoryview) and number in CHILDREN[kind]:
                pending.append((CHILDREN[kind][number], value))
            elif kind == "tensor" and number == DATA_LOCATION and value != 0:
                raise ConfigError(
                    f"{name} has external data: its weights are in another file, and a policy must be one file. "
                    "Export it with torch.onnx.export(..., external_data=False), or embed the data with "
                    'onnx.save(onnx.load("policy.onnx"), "embedded.onnx").'
                )
