"""Reading and editing ONNX graphs."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar

import onnx
import onnx.inliner
from onnx import helper

Message = TypeVar("Message")
PREFIX = "mavp_gym/"  # of the names that are added to a user's graph
GAUSSIAN = ("RandomNormal", "RandomNormalLike")
UNIFORM = ("RandomUniform", "RandomUniformLike")
DISCRETE = ("Bernoulli", "Multinomial")
CAST_LIKE_OPSET = 15


class UnfitGraphError(ValueError):
    """The graph is valid, but it is no policy for this environment. The message is a clause about "it"."""


def find_all(message: Any, kind: type[Message]) -> Iterator[Message]:
    """Each protobuf message of this kind, however deeply it is nested. onnx's own searches miss some."""
    if isinstance(message, kind):
        yield message
    # A tensor holds none of interest, and listing its fields copies its data.
    if isinstance(message, onnx.TensorProto):
        return
    for field, value in message.ListFields():
        if field.message_type:
            for part in value if isinstance(value, Sequence) else [value]:
                yield from find_all(part, kind)


def has_external_data(model: onnx.ModelProto) -> bool:
    return any(tensor.data_location == tensor.EXTERNAL for tensor in find_all(model, onnx.TensorProto))


def parse(model: bytes) -> onnx.ModelProto:
    """The model, with each call of a function of its own replaced by that function's nodes."""
    proto = onnx.load_from_string(model)
    return onnx.inliner.inline_local_functions(proto) if proto.functions else proto


def opset_of(model: onnx.ModelProto) -> int:
    return max((each.version for each in model.opset_import if each.domain in ("", "ai.onnx")), default=0)


def attributes_of(node: onnx.NodeProto) -> dict[str, Any]:
    return {each.name: helper.get_attribute_value(each) for each in node.attribute}


def subgraphs_of(node: onnx.NodeProto) -> list[onnx.GraphProto]:
    """The branches of an If, or the body of a loop."""
    return [each.g for each in node.attribute if each.type == each.GRAPH]


def sources_of(graph: onnx.GraphProto, names: Iterable[str]) -> set[str]:
    """These tensors' names, and those of all that they are computed from."""
    producers = {name: node for node in graph.node for name in node.output}
    found: set[str] = set()
    waiting = list(names)
    while waiting:
        name = waiting.pop()
        if name and name not in found:
            found.add(name)
            if name in producers:
                waiting.extend(_names_read(producers[name]))
    return found


def _names_read(node: onnx.NodeProto) -> Iterator[str]:
    yield from node.input
    for graph in subgraphs_of(node):
        yield from (each.name for each in graph.output)
        for inner in graph.node:
            yield from _names_read(inner)


def nodes_for(graph: onnx.GraphProto, names: Iterable[str]) -> list[onnx.NodeProto]:
    """The nodes that these tensors need, in order. That leaves out a critic, for example."""
    needed = sources_of(graph, names)
    return [node for node in graph.node if needed.intersection(node.output)]


def remove_noise(graph: onnx.GraphProto, opset: int) -> bool:
    """Replace each random draw by its mean, and switch off dropout. Returns whether there was any.

    A Gaussian policy then gives its mode, as with `deterministic=True`. ONNX Runtime cannot seed its draws anew for
    each episode, so with them an episode would depend on those before it.
    """
    changed = False
    for index in reversed(range(len(graph.node))):
        node = graph.node[index]
        for inner in subgraphs_of(node):
            changed |= remove_noise(inner, opset)
        if node.op_type in DISCRETE:
            raise UnfitGraphError(f"it draws at random with {node.op_type}. Export the deterministic policy")
        if node.op_type == "Dropout" and len(node.input) > 2:
            del node.input[2:]  # its training mode
            changed = True
        if node.op_type in GAUSSIAN + UNIFORM:
            replacements = _mean_of_draw(node, opset)
            del graph.node[index]
            for replacement in reversed(replacements):
                graph.node.insert(index, replacement)
            changed = True
    return changed


def _mean_of_draw(node: onnx.NodeProto, opset: int) -> list[onnx.NodeProto]:
    options = attributes_of(node)
    if node.op_type in GAUSSIAN:
        mean = options.get("mean", 0.0)
    else:
        mean = (options.get("low", 0.0) + options.get("high", 1.0)) / 2
    shape = f"{PREFIX}{node.output[0]}/shape"
    filled = f"{PREFIX}{node.output[0]}/mean"
    if node.input:
        measure = helper.make_node("Shape", node.input, [shape])
    else:
        lengths = helper.make_tensor(shape, onnx.TensorProto.INT64, [len(options["shape"])], options["shape"])
        measure = helper.make_node("Constant", [], [shape], value=lengths)
    value = helper.make_tensor(filled, onnx.TensorProto.FLOAT, [1], [mean])
    fill = helper.make_node("ConstantOfShape", [shape], [filled], value=value)
    if node.input and "dtype" not in options and opset >= CAST_LIKE_OPSET:
        cast = helper.make_node("CastLike", [filled, *node.input], node.output)
    else:
        cast = helper.make_node(
            "Cast", [filled], node.output, to=options.get("dtype", onnx.TensorProto.FLOAT)
        )
    return [measure, fill, cast]
