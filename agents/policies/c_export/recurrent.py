"""ONNX's LSTM, GRU and RNN, as steps. The equations and the order of the gates are those of ONNX's specification."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mavp_gym.agents.policies.c_export.steps import Operation, UnsupportedGraphError
from mavp_gym.agents.policies.c_export.tensors import Node, Tensor, Translation, compute, linear, stack

ACTIVATIONS = {b"Sigmoid": Operation.SIGMOID, b"Tanh": Operation.TANH, b"Relu": Operation.RELU}
Activation = Callable[[Tensor], Tensor]


@dataclass(frozen=True)
class _Layer:
    """The weights of all gates, one gate after another."""

    input_weights: Tensor  # gates * width x inputs
    hidden_weights: Tensor  # gates * width x width
    biases: Tensor  # those for the input, and then those for the hidden state

    @classmethod
    def of(cls, input_weights: Tensor, hidden_weights: Tensor, biases: Tensor) -> "_Layer":
        """ONNX's tensors have a first axis for the direction."""
        if biases is None:
            biases = np.zeros((1, 2 * hidden_weights.shape[1]), np.float32)
        return cls(input_weights[0], hidden_weights[0], biases[0])

    @property
    def width(self) -> int:
        return self.hidden_weights.shape[1]

    def initial(self, given: Tensor, sequence: Tensor) -> Tensor:
        return np.zeros((sequence.shape[1], self.width), np.float32) if given is None else given[0]

    def from_input(self, gate: int, x: Tensor) -> Tensor:
        rows = self._rows(gate)
        return linear(x, self.input_weights[rows].T, self.biases[rows])

    def from_hidden(self, gate: int, hidden: Tensor) -> Tensor:
        rows = self._rows(gate)
        hidden_biases = self.biases[self.hidden_weights.shape[0] :]
        return linear(hidden, self.hidden_weights[rows].T, hidden_biases[rows])

    def gate(self, gate: int, x: Tensor, hidden: Tensor) -> Tensor:
        return self.from_input(gate, x) + self.from_hidden(gate, hidden)

    def _rows(self, gate: int) -> slice:
        return slice(gate * self.width, (gate + 1) * self.width)


def _activations(node: Node, defaults: list[bytes]) -> list[Activation]:
    names = node.get("activations", defaults)
    if not set(names) <= ACTIVATIONS.keys():
        raise UnsupportedGraphError("a recurrent layer has an activation other than sigmoid, tanh and ReLU")
    return [functools.partial(compute, ACTIVATIONS[name]) for name in names]


def _check_form(node: Node, sequence: Tensor, lengths: Tensor, peepholes: Tensor) -> None:
    if node.get("direction", b"forward") != b"forward":
        raise UnsupportedGraphError("a recurrent layer runs backwards")
    for option in ("clip", "input_forget", "layout"):
        if node.get(option):
            raise UnsupportedGraphError(f"a recurrent layer has the option {option}")
    if lengths is not None and not np.array_equal(lengths, [sequence.shape[0]] * sequence.shape[1]):
        raise UnsupportedGraphError("a recurrent layer has sequences of varying length")
    if peepholes is not None:
        raise UnsupportedGraphError("an LSTM has peepholes")


def _unroll(
    step: Callable[..., tuple[Tensor, Tensor]],
    node: Node,
    sequence: Tensor,
    input_weights: Tensor,
    hidden_weights: Tensor,
    biases: Tensor = None,
    lengths: Tensor = None,
    hidden: Tensor = None,
    cell: Tensor = None,
    peepholes: Tensor = None,
) -> list[Tensor]:
    """Every hidden state, and then the last states. Only an LSTM's `step` changes the cell state."""
    _check_form(node, sequence, lengths, peepholes)
    layer = _Layer.of(input_weights, hidden_weights, biases)
    hidden = layer.initial(hidden, sequence)
    cell = layer.initial(cell, sequence)
    history = []
    for time in range(sequence.shape[0]):
        hidden, cell = step(node, layer, sequence[time], hidden, cell)
        history.append(hidden[None])
    return [stack(history), hidden[None], cell[None]]


def _lstm(node: Node, layer: _Layer, x: Tensor, hidden: Tensor, cell: Tensor) -> tuple[Tensor, Tensor]:
    squash_gate, squash_candidate, squash_cell = _activations(node, [b"Sigmoid", b"Tanh", b"Tanh"])
    input_gate = squash_gate(layer.gate(0, x, hidden))
    output_gate = squash_gate(layer.gate(1, x, hidden))
    forget_gate = squash_gate(layer.gate(2, x, hidden))
    candidate = squash_candidate(layer.gate(3, x, hidden))
    cell = forget_gate * cell + input_gate * candidate
    return output_gate * squash_cell(cell), cell


def _gru(node: Node, layer: _Layer, x: Tensor, hidden: Tensor, cell: Tensor) -> tuple[Tensor, Tensor]:
    squash_gate, squash_candidate = _activations(node, [b"Sigmoid", b"Tanh"])
    update_gate = squash_gate(layer.gate(0, x, hidden))
    reset_gate = squash_gate(layer.gate(1, x, hidden))
    if node.get("linear_before_reset"):
        recalled = reset_gate * layer.from_hidden(2, hidden)
    else:
        recalled = layer.from_hidden(2, reset_gate * hidden)
    candidate = squash_candidate(layer.from_input(2, x) + recalled)
    return (1.0 - update_gate) * candidate + update_gate * hidden, cell


def _rnn(node: Node, layer: _Layer, x: Tensor, hidden: Tensor, cell: Tensor) -> tuple[Tensor, Tensor]:
    squash = _activations(node, [b"Tanh"])[0]
    return squash(layer.gate(0, x, hidden)), cell


TRANSLATIONS: dict[str, Translation] = {
    "LSTM": functools.partial(_unroll, _lstm),
    "GRU": functools.partial(_unroll, _gru),
    "RNN": functools.partial(_unroll, _rnn),
}
