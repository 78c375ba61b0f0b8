"""Reading an ONNX graph. The core has no `onnx`, so this reads protobuf itself; onnx.proto numbers the fields."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

VARINT, BYTES, FIXED_SIZES = 0, 2, {1: 8, 5: 4}  # protobuf's wire types
FLOAT, INT64 = 1, 7  # ONNX's element types
MAX_FIELDS = 2**14  # in one message, or in one list of integers


class UnsupportedGraphError(ValueError):
    """The graph may be valid, but it is beyond what can be compiled."""


@dataclass(frozen=True)
class Node:
    operator: str
    inputs: list[str]  # an optional one that is left out is ""
    outputs: list[str]
    attributes: dict[str, Any]


@dataclass(frozen=True)
class Graph:
    opset: int
    nodes: list[Node]
    initializers: dict[str, np.ndarray]


def fields(message: memoryview) -> Iterator[tuple[int, int | memoryview]]:
    """Each field's number and value. Bytes that are not protobuf raise a ValueError."""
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
        # A number of fixed size is given as the integer with its bits, so that it is never taken for a message.
        data = message[at : at + size]
        yield number, data if wire_type == BYTES else int.from_bytes(data, "little")
        at += size


def _varint(message: memoryview, at: int) -> tuple[int, int]:
    """The number, and where it ends."""
    value = 0
    for index, byte in enumerate(message[at : at + 10]):
        value |= (byte & 0x7F) << 7 * index
        if byte < 0x80:
            return value, at + index + 1
    raise ValueError("it cannot be read as protobuf")


class _Message:
    def __init__(self, data: memoryview) -> None:
        self.values: dict[int, list[Any]] = defaultdict(list)
        for count, (number, value) in enumerate(fields(data)):
            if count == MAX_FIELDS:
                raise UnsupportedGraphError("it has too many parts")
            self.values[number].append(value)

    def messages(self, number: int) -> list["_Message"]:
        return [_Message(value) for value in self.values[number]]

    def texts(self, number: int) -> list[str]:
        return [str(value, "utf-8") for value in self.values[number]]

    def text(self, number: int) -> str:
        return ["", *self.texts(number)][-1]

    def integers(self, number: int) -> list[int]:
        found = []
        for value in self.values[number]:
            at = 0
            if isinstance(value, int):
                found.append(value)
            while isinstance(value, memoryview) and at < len(value):  # a packed list
                integer, at = _varint(value, at)
                found.append(integer)
                if len(found) > MAX_FIELDS:
                    raise UnsupportedGraphError("it has too long a list of integers")
        return [(value + 2**63) % 2**64 - 2**63 for value in found]

    def integer(self, number: int) -> int:
        return [0, *self.integers(number)][-1]

    def floats(self, number: int) -> np.ndarray:
        parts = (
            each.to_bytes(4, "little") if isinstance(each, int) else each for each in self.values[number]
        )
        return np.frombuffer(b"".join(parts), "<f4")


def _tensor(message: _Message) -> np.ndarray:
    kind, raw = message.integer(2), message.values[9]
    if kind not in (FLOAT, INT64):
        raise UnsupportedGraphError("it has a tensor that is neither float32 nor int64")
    if raw:
        values = np.frombuffer(raw[-1], "<f4" if kind == FLOAT else "<i8")
    else:
        values = message.floats(4) if kind == FLOAT else np.array(message.integers(7), np.int64)
    return values.reshape(message.integers(1))


def _attribute(message: _Message) -> Any:
    match message.integer(20):
        case 1:
            return np.r_[np.float32(0), message.floats(2)][-1]
        case 2:
            return message.integer(3)
        case 3:
            return message.text(4)
        case 4:
            return _tensor(message.messages(5)[-1])
        case 6:
            return message.floats(7)
        case 7:
            return message.integers(8)
    raise UnsupportedGraphError(f"the attribute {message.text(1)} is neither numbers nor text")


def _node(message: _Message) -> Node:
    operator = ".".join(filter(None, [message.text(7), message.text(4)]))
    attributes = {each.text(1): _attribute(each) for each in message.messages(5)}
    return Node(operator, message.texts(1), message.texts(2), attributes)


def read_graph(model: bytes) -> Graph:
    whole = _Message(memoryview(model))
    (graph,) = whole.messages(7)
    (opset,) = (each.integer(2) for each in whole.messages(8) if not each.text(1))
    initializers = {each.text(8): _tensor(each) for each in graph.messages(5)}
    return Graph(opset, [_node(each) for each in graph.messages(1)], initializers)
