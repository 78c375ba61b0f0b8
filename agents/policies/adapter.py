"""A user's ONNX graph inside one with the ports of our own policy files, for one observation at a time.

ONNX Runtime and the export to C both get this graph. Its operators mean the same in every opset from 9 on.
"""

from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

from mavp_gym.agents.policies.graphs import PREFIX, nodes_for, sources_of
from mavp_gym.agents.policies.ports import Port, Ports

OBSERVATION = f"{PREFIX}observation"
STATE = f"{PREFIX}state"


class _Nodes:
    """Collects new nodes, and names their results."""

    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []

    def add(self, operator: str, *inputs: str | np.ndarray, output: str = "", **attributes: Any) -> str:
        names = [each if isinstance(each, str) else self.constant(each) for each in inputs]
        output = output or f"{PREFIX}{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, names, [output], **attributes))
        return output

    def constant(self, values: np.ndarray) -> str:
        return self.add("Constant", value=numpy_helper.from_array(values))

    def feed(self, port: Port, row: str, columns: np.ndarray) -> None:
        """Fill the user's input with these columns of a (1 x width) tensor, repeated as often as it takes."""
        flat = self.add("Reshape", row, np.array([-1], np.int64))
        shaped = self.add("Gather", flat, np.resize(columns, port.shape).astype(np.int64))
        self.add("Cast", shaped, output=port.name, to=helper.np_dtype_to_tensor_dtype(port.dtype))

    def read(self, port: Port) -> str:
        """The user's output, as one row of float32."""
        numbers = self.add("Cast", port.name, to=onnx.TensorProto.FLOAT)
        return self.add("Reshape", numbers, np.array([1, -1], np.int64))


def state_size(ports: Ports) -> int:
    """The states are joined in one row. With start flags, a last number says whether the episode has begun."""
    return sum(port.size for port in ports.states) + bool(ports.start_flags)


def adapt(model: onnx.ModelProto, ports: Ports) -> onnx.ModelProto:
    """The model's inputs become the observation and any state, and its outputs the action and any next state."""
    new = _Nodes()
    _feed_inputs(new, ports)
    new.nodes.extend(model.graph.node)
    inputs = [_row(OBSERVATION, ports.observation.shape[-1])]
    outputs = [_row(_read_action(new, ports.action), ports.action.shape[-1])]
    if size := state_size(ports):
        inputs.append(_row(STATE, size))
        outputs.append(_row(_read_state(new, ports), size))

    whole = onnx.GraphProto(node=new.nodes)
    results = [each.name for each in outputs]
    needed = sources_of(whole, results)
    graph = helper.make_graph(
        nodes_for(whole, results),
        "policy",
        inputs,
        outputs,
        initializer=[each for each in model.graph.initializer if each.name in needed],
        sparse_initializer=model.graph.sparse_initializer,
    )
    # Before version 4 of the format, every weight also had to be an input.
    return helper.make_model(graph, opset_imports=model.opset_import, ir_version=max(model.ir_version, 4))


def _feed_inputs(new: _Nodes, ports: Ports) -> None:
    new.feed(ports.observation, OBSERVATION, np.arange(ports.observation.shape[-1]))
    column = 0
    for port in ports.states:
        new.feed(port, STATE, column + np.arange(port.size))
        column += port.size
    for port in ports.start_flags:
        begun = new.add("Gather", STATE, np.array([column], np.int64), axis=1)
        new.feed(port, new.add("Sub", np.ones(1, np.float32), begun), np.zeros(1))


def _read_action(new: _Nodes, port: Port) -> str:
    """It is clipped as the simulator clips it, so that exported C gives the commands that were scored."""
    first_row = new.add("Gather", new.read(port), np.arange(port.shape[-1], dtype=np.int64), axis=1)
    limit = np.ones(1, np.float32)
    return new.add("Min", new.add("Max", first_row, -limit), limit)


def _read_state(new: _Nodes, ports: Ports) -> str:
    parts = [new.read(port) for port in ports.states.values()]
    if ports.start_flags:
        parts.append(new.constant(np.ones((1, 1), np.float32)))
    return new.add("Concat", *parts, axis=1)


def _row(name: str, width: int) -> onnx.ValueInfoProto:
    return helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [1, width])
