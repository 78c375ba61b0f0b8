"""The gradient through the features, compiled from their graph by way of CasADi."""

import operator
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
import onnx

from mavp_gym.agents.training.features import MEAN, SPREAD, Features
from mavp_gym.agents.training.graph import Graph
from mavp_gym.compiled.cache import load_kernel
from mavp_gym.compiled.jit import Array
from mavp_gym.compiled.translate import translate

# ONNX's operators, on a batch of one row.
OPERATORS: dict[str, Callable[..., Any]] = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mul": operator.mul,
    "Div": operator.truediv,
    "Less": operator.lt,
    "Min": ca.fmin,
    "Max": ca.fmax,
    "Sqrt": ca.sqrt,
    "Log": ca.log,
    "Relu": lambda value: ca.fmax(value, 0),
    "Reciprocal": lambda value: 1 / value,
    "Clip": lambda value, low, high: ca.fmin(ca.fmax(value, low), high),
    "Cast": lambda value: value,
    "Concat": ca.horzcat,
    "MatMul": lambda value, weights: ca.densify(value @ ca.sparsify(weights)),
    "Gemm": lambda value, weights, bias: value @ ca.sparsify(weights) + bias,
}


def _evaluate(graph: Graph, symbols: dict[str, Any]) -> dict[str, Any]:
    arrays = {constant.name: onnx.numpy_helper.to_array(constant) for constant in graph.constants}
    values = {name: ca.DM(np.atleast_2d(array).astype(float)) for name, array in arrays.items()} | symbols
    for node in graph.nodes:
        values[node.output[0]] = OPERATORS[node.op_type](*(values[name] for name in node.input))
    return values


class FeatureGradient:
    """For the first `size` entries of the observation."""

    def __init__(self, features: Features, size: int) -> None:
        self._features, graph = features, Graph(features.observation_size)
        flat = features.draw(graph).flat()
        seen, given = ca.SX.sym("seen", features.observation_size), ca.SX.sym("given", features.width)
        # As inputs, so that runs with different normalisations share one kernel.
        mean, spread = (ca.SX.sym(name, features.own_width) for name in ("mean", "spread"))
        row = _evaluate(graph, {"observation": seen.T, MEAN: mean.T, SPREAD: spread.T})[flat.name]
        add = translate("features", [seen, given, mean, spread], add=[ca.gradient(row @ given, seen[:size])])

        def pull_back(
            observations: Array, gradients: Array, mean: Array, spread: Array, totals: Array
        ) -> None:
            for i in range(len(observations)):
                add(observations[i], gradients[i], mean, spread, totals[i])

        rows, vector = np.zeros((1, 1), np.float32), np.zeros(1)
        self._kernel = load_kernel("the features' gradient", pull_back, rows, rows, vector, vector, rows)

    def pull_back(self, observations: np.ndarray, gradients: np.ndarray, totals: np.ndarray) -> None:
        """Add to `totals` what these gradients for the features amount to for the observations."""
        mean, spread = (np.array(part, float) for part in (self._features.mean, self._features.spread))
        self._kernel(observations, gradients, mean, spread, totals)
