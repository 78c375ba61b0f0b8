"""Finding tensors that an ONNX file keeps in other files. The core has no `onnx`, so this reads protobuf itself."""

from collections.abc import Iterator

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
VARINT, BYTES, FIXED_SIZES = 0, 2, {1: 8, 5: 4}  # protobuf's wire types


def refuse_external_data(model: bytes, name: str) -> None:
    """ONNX Runtime would look for it in the working directory, and the policy's hash would not cover it.

    Bytes that are not protobuf raise a plain ValueError.
    """
    pending = [("model", memoryview(model))]
    while pending:
        kind, message = pending.pop()
        for number, value in _fields(message):
            if isinstance(value, memoryview) and number in CHILDREN[kind]:
                pending.append((CHILDREN[kind][number], value))
            elif kind == "tensor" and number == DATA_LOCATION and value != 0:
                raise ConfigError(
                    f"{name} has external data: its weights are in another file, and a policy must be one file. "
                    "Export it with torch.onnx.export(..., external_data=False), or embed the data with "
                    'onnx.save(onnx.load("policy.onnx"), "embedded.onnx").'
                )


def _fields(message: memoryview) -> Iterator[tuple[int, int | memoryview]]:
    at = 0
    while at < len(message):
        tag, at = _varint(message, at)
        number, wire_type = (tag >> 3) % 2**29, tag & 7
        if wire_type == VARINT:
            value, at = _varint(message, at)
            yield number, value
            continue
        size, at = _varint(message, at) if wire_type == BYTES else (FIXED_SIZES.get(wire_type, 2**64), at)
        if at + size > len(message):
            raise ValueError("it cannot be read as protobuf")
        if wire_type == BYTES:
            yield number, message[at : at + size]
        at += size


def _varint(message: memoryview, at: int) -> tuple[int, int]:
    """The number, and where it ends."""
    value = 0
    for index, byte in enumerate(message[at : at + 10]):
        value |= (byte & 0x7F) << 7 * index
        if byte < 0x80:
            return value, at + index + 1
    raise ValueError("it cannot be read as protobuf")
