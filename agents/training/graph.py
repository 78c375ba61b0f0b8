"""Writing an ONNX graph as expressions. Built directly, it has a third of the nodes of a traced one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from onnx import TensorProto, helper, numpy_helper

OPSET, IR_VERSION = 17, 8  # old enough for every ONNX Runtime that the package allows


@dataclass(frozen=True)
class Value:
    """A tensor in a graph. Arrays and numbers that meet one become constants."""

    graph: "Graph"
    name: str

    def then(self, operator: str, *others: Any, **attributes: Any) -> "Value":
        return self.graph.node(operator, self, *others, **attributes)

    def __add__(self, other: Any) -> "Value":
        return self.then("Add", other)

    def __sub__(self, other: Any) -> "Value":
        return self.then("Sub", other)

    def __mul__(self, other: Any) -> "Value":
        return self.then("Mul", other)

    def __truediv__(self, other: Any) -> "Value":
        return self.then("Div", other)

    def __matmul__(self, other: Any) -> "Value":
        return self.then("MatMul", other)

    def clip(self, low: float, high: float) -> "Value":
        return self.then("Clip", low, high)

    def reshape(self, *shape: int) -> "Value":
        """The axes after the first, which is the batch."""
        return self.then("Reshape", np.array([0, *shape], np.int64))


def concat(values: list[Value], axis: int = 1) -> Value:
    return values[0].then("Concat", *values[1:], axis=axis) if len(values) > 1 else values[0]


class Graph:
    def __init__(self, observation_size: int) -> None:
        self.nodes: list[Any] = []
        self.constants: list[Any] = []
        self._input = _matrix("observation", observation_size)
        self.observation = Value(self, "observation")

    def node(self, operator: str, *inputs: Any, **attributes: Any) -> Value:
        names = [(value if isinstance(value, Value) else self.constant(value)).name for value in inputs]
        name = f"{operator}{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, names, [name], **attributes))
        return Value(self, name)

    def constant(self, value: Any, name: str = "") -> Value:
        is_index = isinstance(value, np.ndarray) and value.dtype == np.int64
        name = name or f"constant{len(self.constants)}"
        array = np.asarray(value, np.int64 if is_index else np.float32)
        self.constants.append(numpy_helper.from_array(array, name))
        return Value(self, name)

    def serialise(self, outputs: dict[str, tuple[Value, int]], metadata: dict[str, str]) -> bytes:
        """The model with these outputs, each given with its width."""
        naming = [helper.make_node("Identity", [value.name], [name]) for name, (value, _) in outputs.items()]
        results = [_matrix(name, width) for name, (_, width) in outputs.items()]
        graph = helper.make_graph(self.nodes + naming, "policy", [self._input], results, self.constants)
        model = helper.make_model(
            graph,
            producer_name="mavp-gym",
            opset_imports=[helper.make_opsetid("", OPSET)],
            ir_version=IR_VERSION,
        )
        helper.set_model_props(model, metadata)
        return model.SerializeToString()


def _matrix(name: str, width: int) -> Any:
    return helper.make_tensor_value_info(name, TensorProto.FLOAT, ["n", width])
