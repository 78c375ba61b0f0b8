"""From an ONNX graph to steps, by tracing it on a batch of one."""

import math
from collections.abc import Sequence

import numpy as np
import onnx
import onnx.reference
import onnx.version_converter

from mavp_gym.agents.policies.c_export import arithmetic, rearranging, recurrent
from mavp_gym.agents.policies.c_export.steps import Recorder, UnsupportedGraphError, check_size
from mavp_gym.agents.policies.c_export.tensors import Node, Tensor, Variable, addresses_of
from mavp_gym.agents.policies.graphs import attributes_of, nodes_for, opset_of, parse

OPSETS = range(13, 27)  # in which the translated operators have one meaning
MAX_TRACED = 2**23  # numbers, in all tensors together
TRANSLATIONS = arithmetic.TRANSLATIONS | rearranging.TRANSLATIONS | recurrent.TRANSLATIONS


def trace(model: bytes, inputs: dict[str, int], outputs: Sequence[str], recorder: Recorder) -> np.ndarray:
    """Give `recorder` the steps of a graph that ONNX Runtime accepts, and return the addresses of its outputs.

    `inputs` are the width of each (n x width) input. They get the first addresses, in their order.
    """
    proto = _in_known_opset(parse(model))
    tracer = _Tracer(opset_of(proto))
    variables = {name: Variable(recorder, recorder.allocate(1, width)) for name, width in inputs.items()}
    try:
        with np.errstate(all="ignore"):  # constants may be infinite, and the C checks its results
            results = tracer.run_graph(proto.graph, variables, outputs)
        return np.hstack([addresses_of(result, recorder)[0] for result in results])
    except UnsupportedGraphError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RuntimeError) as error:
        raise UnsupportedGraphError(f"it cannot be traced: {error}") from None


def _in_known_opset(model: onnx.ModelProto) -> onnx.ModelProto:
    opset = opset_of(model)
    if opset in OPSETS:
        return model
    if opset > OPSETS[-1]:
        raise UnsupportedGraphError(f"its opset is {opset}, and the latest that is known is {OPSETS[-1]}")
    try:
        return onnx.version_converter.convert_version(model, OPSETS[0])
    except (RuntimeError, onnx.version_converter.ConvertError):
        raise UnsupportedGraphError(f"its opset is {opset}. Export it with {OPSETS[0]} or later") from None


class _Tracer:
    def __init__(self, opset: int) -> None:
        self._opset = opset
        self._traced = 0  # numbers

    def run_graph(
        self, graph: onnx.GraphProto, given: dict[str, Tensor], outputs: Sequence[str]
    ) -> list[Tensor]:
        tensors = {each.name: onnx.numpy_helper.to_array(each) for each in graph.initializer} | given
        for node in nodes_for(graph, outputs):
            results = self._run_node(node, tensors)
            tensors.update(zip(node.output, results, strict=False))  # either may lack optional ones
            self._traced += sum(math.prod(each.shape) for each in results)
            check_size(self._traced, limit=MAX_TRACED)
        return [tensors[name] for name in outputs]

    def _run_node(self, node: onnx.NodeProto, tensors: dict[str, Tensor]) -> list[Tensor]:
        name = f"{node.domain}.{node.op_type}" if node.domain else node.op_type
        inputs = [tensors[each] if each else None for each in node.input]  # one that is left out has no name
        constant = not any(isinstance(each, Variable) for each in inputs)
        if name == "If" and constant:  # torch writes these for what depends on a shape
            branch = attributes_of(node)["then_branch" if inputs[0] else "else_branch"]
            return self.run_graph(branch, tensors, [each.name for each in branch.output])
        if constant and not node.domain and name not in rearranging.TRANSLATIONS:
            return self._evaluate(node, tensors)
        if name not in TRANSLATIONS:
            raise UnsupportedGraphError(f"its operator {name!r:.40} has no translation")
        results = TRANSLATIONS[name](Node(attributes_of(node), len(node.output)), *inputs)
        return results if isinstance(results, list) else [results]

    def _evaluate(self, node: onnx.NodeProto, tensors: dict[str, Tensor]) -> list[np.ndarray]:
        """A node whose inputs are all constant, such as arithmetic on shapes."""
        evaluator = onnx.reference.ReferenceEvaluator(node, opsets={"": self._opset})
        results = evaluator.run(None, {name: tensors[name] for name in node.input if name})
        return [np.asarray(each) for each in results]
