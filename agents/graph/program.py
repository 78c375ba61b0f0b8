"""A graph for one observation, as instructions on one array of float32, its memory.

A program has no shapes: every tensor is a list of addresses, so reshaping, slicing and broadcasting cost nothing
when it runs. The assembler writes each address once, and `finish` then lets results that are not needed at the
same time share addresses, so that the memory stays in the processor's cache.
"""

import bisect
import enum
import math
from dataclasses import dataclass

import numpy as np

from mavp_gym.agents.graph.protobuf import UnsupportedGraphError
from mavp_gym.compiled.jit import record

# Beyond these sizes the time goes on arithmetic, which ONNX Runtime does as well.
MAX_ADDRESSES, MAX_INDICES, MAX_WEIGHTS, MAX_INSTRUCTIONS = 2**20, 2**21, 2**20, 2**11
PANEL = 64  # columns of a dense matrix that are stored together
ROWS, BLOCK = 4, 16  # a product of two results is padded to a multiple of this shape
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
    # The address of a matrix of `depth` rows in the memory; then those of `ROWS` rows that multiply it, by columns.
    PRODUCT = 17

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
        self._lengths: list[np.ndarray] = [np.zeros(0, int)]  # where the indices are no addresses
        self._targets = [0]  # where the inputs begin, and each instruction's result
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
        narrow = count < BLOCK <= len(rows)  # its panels would be mostly padding
        if narrow or np.count_nonzero(matrix) < SPARSE_SHARE * depth * max(count, PANEL / 4):
            kept = np.vstack([np.ones(count, bool), matrix != 0]).T
            sources, lengths = np.nonzero(kept)[1], kept.sum(axis=1) - 1
            check_size(len(rows), len(sources), limit=MAX_INDICES)
            indices, offset = rows[:, sources - 1], self._store(np.tile(table.T[kept], len(rows)))
            indices[:, sources == 0] = lengths
            self._lengths.append(self._n_indices + np.flatnonzero(np.tile(sources == 0, len(rows))))
            return self._add(Operation.SPARSE, len(rows) * count, indices, offset).reshape(shape)
        panels = np.pad(table, ((0, 0), (0, -count % PANEL))).reshape(depth + 1, -1, PANEL)
        offset = self._store(panels.transpose(1, 0, 2))
        return np.reshape([self._add(Operation.DENSE, count, row, offset, depth) for row in rows], shape)

    def product(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """`left @ right`, for two matrices of addresses."""
        depth, count = right.shape
        check_size(len(left), limit=MAX_INSTRUCTIONS)
        check_size(depth, count + BLOCK)
        if left.shape[1] != depth:
            raise UnsupportedGraphError("a matrix does not fit its input")
        padded, first = np.pad(right, ((0, 0), (0, -count % BLOCK)), mode="edge"), right[0, 0]
        ends = np.searchsorted(self._targets, [first, right[-1, -1]], side="right")
        if first < 0 or ends[0] != ends[1] or (np.diff(padded.ravel()) != 1).any():  # copy it into one piece
            first = self._add(Operation.MAXIMUM, padded.size, padded.repeat(2))[0]
        groups = np.pad(left, ((0, -len(left) % ROWS), (0, 0)), mode="edge").reshape(-1, ROWS, depth)
        size = ROWS * padded.shape[1]
        rows = [self._add(Operation.PRODUCT, size, np.r_[first, each.T.ravel()], 0, depth) for each in groups]
        return np.reshape(rows, (-1, padded.shape[1]))[: len(left), :count]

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
        self._targets.append(target)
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
        instructions, indices = np.array(self._instructions, INSTRUCTION), np.concatenate(self._indices)
        is_address = np.ones(len(indices), bool)
        is_address[np.concatenate(self._lengths)] = False
        reads = np.r_[indices[is_address], outputs]
        readers = np.repeat(np.arange(1, len(self._indices)), [len(each) for each in self._indices[1:]])
        readers = np.r_[readers[is_address], np.full(len(outputs), len(self._targets))]
        last_reads = np.zeros(len(self._targets), int)
        blocks = np.searchsorted(self._targets, reads[reads >= 0], side="right") - 1
        np.maximum.at(last_reads, blocks, readers[reads >= 0])
        sizes = np.diff([*self._targets, self._size])
        offsets = self._place(sizes, last_reads)
        end, constants = int((offsets + sizes).max()), np.array(list(self._constants)[::-1], np.int32)
        moved = np.arange(self._size) + np.repeat(offsets - self._targets, sizes)
        moved = np.r_[moved, end + np.arange(len(constants))].astype(np.int32)
        instructions["target"], indices[is_address] = offsets[1:], moved[indices[is_address]]
        weights = np.concatenate(self._weights, dtype=np.float32)
        return Program(
            self._n_inputs,
            end + len(constants),
            constants.view(np.float32),
            instructions,
            indices.astype(np.int32),
            weights,
            moved[outputs],
        )

    def _place(self, sizes: np.ndarray, last_reads: np.ndarray) -> np.ndarray:
        """The first address of the inputs and of each result. Each takes the first gap that it fits."""
        offsets, used = np.zeros(len(sizes), int), list[tuple[int, int, int]]()
        for block, (size, last_read) in enumerate(zip(sizes.tolist(), last_reads.tolist(), strict=True)):
            used, offset = [each for each in used if each[2] >= block], 0
            for start, end, _ in used:
                if offset + size <= start:
                    break
                offset = end
            offsets[block] = offset
            bisect.insort(used, (offset, offset + size, last_read))
        return offsets
