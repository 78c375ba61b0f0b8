"""A graph for one observation, as instructions on one array of float32, its memory.

A program has no shapes: every tensor is a list of addresses, so reshaping, slicing and broadcasting cost nothing
when it runs. Each address is written once, and only addresses that have been written are read.
"""

import enum
import math
from dataclasses import dataclass

import numpy as np

from mavp_gym.agents.graph.protobuf import UnsupportedGraphError
from mavp_gym.compiled.jit import record

# Beyond these sizes the time goes on arithmetic, which ONNX Runtime does as well.
MAX_ADDRESSES, MAX_INDICES, MAX_WEIGHTS, MAX_INSTRUCTIONS = 2**16, 2**19, 2**20, 2**11
PANEL = 64  # columns of a dense matrix that are stored together
SPARSE_SHARE = 0.12  # a matrix with fewer nonzeros than this is stored sparse


class Operation(enum.IntEnum):
    """An instruction writes `count` numbers from `target` on. It reads `indices` and `weights` from its offsets."""

    # For each number, the addresses of its operands.
    ADD, SUBTRACT, MULTIPLY, DIVIDE, MINIMUM, MAXIMUM, LESS = range(7)
    RELU, ABSOLUTE, SQRT, EXP, LOG, TANH = range(7, 13)
    CLIP, WHERE = range(13, 15)
    # For each number, how many terms it has and then their addresses; its bias and then the terms' weights.
    SPARSE = 15
    # The addresses of `depth` inputs; for each `PANEL` numbers, their biases and then each input's weights.
    DENSE = 16

    @property
    def arity(self) -> int:
        """Of an elementwise operation."""
        return 2 if self < Operation.RELU else 1 if self < Operation.CLIP else 3


INSTRUCTION = record(
    *((name, "i8") for name in ("operation", "target", "count", "depth", "indices", "weights"))
)


@dataclass(frozen=True)
class Program:
    """The memory begins with the inputs, one after another. It ends with the constants."""

    n_inputs: int
    size: int  # of the memory
    constants: np.ndarray
    instructions: np.ndarray
    indices: np.ndarray
    weights: np.ndarray
    outputs: np.ndarray  # their addresses, one after another


def check_size(*shape: int, limit: int = MAX_ADDRESSES) -> None:
    """Before anything of this shape is allocated."""
    if math.prod(max(int(length), 1) for length in shape) > limit:
        raise UnsupportedGraphError("it is too large")


class Assembler:
    """Builds a program from arrays of addresses. Constants have negative ones, which count from the memory's end."""

    def __init__(self, n_inputs: int) -> None:
        self._n_inputs = self._size = n_inputs
        self._constants: dict[int, int] = {}  # from the bits of each to its address
        self._instructions: list[tuple[int, ...]] = []
        self._indices: list[np.ndarray] = [np.zeros(0, np.int32)]
        self._weights: list[np.ndarray] = [np.zeros(0, np.float32)]
        self._n_indices = self._n_weights = 0

    def constant(self, values: np.ndarray) -> np.ndarray:
        check_size(*values.shape)
        if values.dtype != np.float32:
            raise UnsupportedGraphError("it calculates with integers")
        distinct, places = np.unique(values.ravel().view(np.int32), return_inverse=True)
        known = self._constants
        addresses = np.array(
            [known.setdefault(bits, -1 - len(known)) for bits in distinct.tolist()], np.int32
        )
        check_size(self._size + len(known))
        return addresses[places].reshape(values.shape)

    def elementwise(self, operation: Operation, *operands: np.ndarray) -> np.ndarray:
        shape = np.broadcast_shapes(*(operand.shape for operand in operands))
        check_size(*shape)
        indices = np.stack(np.broadcast_arrays(*operands), axis=-1)
        return self._add(operation, math.prod(shape), indices).reshape(shape)

    def affine(self, inputs: np.ndarray, matrix: np.ndarray, bias: np.ndarray) -> np.ndarray:
        """`inputs @ matrix + bias`, for a matrix and a row of numbers."""
        depth, count = matrix.shape
        shape = (*inputs.shape[:-1], count)
        check_size(*shape)
        check_size(depth + 1, count + PANEL, limit=MAX_WEIGHTS)
        if inputs.shape[-1] != depth or not np.isfinite(matrix).all():
            raise UnsupportedGraphError("a matrix is not finite, or does not fit its input")
        check_size(math.prod(inputs.shape[:-1]), limit=MAX_INSTRUCTIONS)
        table, rows = np.vstack([bias, matrix]), inputs.reshape(-1, depth)
        if np.count_nonzero(matrix) < SPARSE_SHARE * depth * max(count, PANEL / 4):
            kept = np.vstack([np.ones(count, bool), matrix != 0]).T
            sources, lengths = np.nonzero(kept)[1], kept.sum(axis=1) - 1
            offset, results = self._store(table.T[kept]), []
            for row in rows:
                indices = row[sources - 1]
                indices[sources == 0] = lengths
                results.append(self._add(Operation.SPARSE, count, indices, offset))
        else:
            panels = np.pad(table, ((0, 0), (0, -count % PANEL))).reshape(depth + 1, -1, PANEL)
            offset = self._store(panels.transpose(1, 0, 2))
            results = [self._add(Operation.DENSE, count, row, offset, depth) for row in rows]
        return np.reshape(results, shape)

    def _store(self, weights: np.ndarray) -> int:
        """Each matrix begins at a multiple of `PANEL`, so that vector loads are aligned."""
        offset = self._n_weights
        self._weights.append(np.pad(weights.ravel(), (0, -weights.size % PANEL)))
        self._n_weights += len(self._weights[-1])
        check_size(self._n_weights, limit=MAX_WEIGHTS)
        return offset

    def _add(
        self, operation: Operation, count: int, indices: np.ndarray, weights: int = 0, depth: int = 0
    ) -> np.ndarray:
        target = self._size
        self._instructions.append((operation, target, count, depth, self._n_indices, weights))
        self._indices.append(indices.ravel())
        self._n_indices += indices.size
        self._size += count + (
            -count % PANEL if operation == Operation.DENSE else 0
        )  # it writes whole panels
        check_size(self._size + len(self._constants))
        check_size(self._n_indices, limit=MAX_INDICES)
        check_size(len(self._instructions), limit=MAX_INSTRUCTIONS)
        return np.arange(target, target + count, dtype=np.int32)

    def finish(self, outputs: np.ndarray) -> Program:
        size = self._size + len(self._constants)
        indices, outputs = (
            np.where(each < 0, each + size, each).astype(np.int32)
            for each in (np.concatenate(self._indices), outputs)
        )
        return Program(
            self._n_inputs,
            size,
            np.array(list(self._constants)[::-1], np.int32).view(np.float32),
            np.array(self._instructions, INSTRUCTION),
            indices,
            np.concatenate(self._weights, dtype=np.float32),
            outputs,
        )
