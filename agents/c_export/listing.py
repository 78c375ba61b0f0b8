"""A graph as a list of steps, and a place for each step's result in one work array that they all reuse."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mavp_gym.agents.graph.lowering import lower
from mavp_gym.agents.graph.program import Assembler, Operation, check_size

MAX_PRODUCT = 2**20  # multiplications in a product of two results, each of which gets its indices


@dataclass(frozen=True)
class Elementwise:
    result: np.ndarray  # its addresses
    operands: list[np.ndarray]  # each as long as the result
    operation: Operation


@dataclass(frozen=True)
class Affine:
    result: np.ndarray
    operands: list[np.ndarray]  # one: the rows that are multiplied by the matrix
    matrix: np.ndarray
    bias: np.ndarray


@dataclass(frozen=True)
class Product:
    result: np.ndarray
    operands: list[np.ndarray]  # two matrices, row by row
    depth: int


class _Recorder(Assembler):
    def __init__(self, n_inputs: int) -> None:
        super().__init__(n_inputs)
        self.steps: list[Elementwise | Affine | Product] = []

    def elementwise(self, operation: Operation, *operands: np.ndarray) -> np.ndarray:
        result = super().elementwise(operation, *operands)
        flat = [each.ravel() for each in np.broadcast_arrays(*operands)]
        self.steps.append(Elementwise(result.ravel(), flat, operation))
        return result

    def affine(self, inputs: np.ndarray, matrix: np.ndarray, bias: np.ndarray) -> np.ndarray:
        result = super().affine(inputs, matrix, bias)
        self.steps.append(Affine(result.ravel(), [inputs.ravel()], matrix, bias))
        return result

    def product(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        check_size(len(left), *right.shape, limit=MAX_PRODUCT)
        result = super().product(left, right)
        self.steps.append(Product(result.ravel(), [left.ravel(), right.ravel()], len(right)))
        return result

    def _place(self, sizes: np.ndarray, last_reads: np.ndarray) -> np.ndarray:
        """Addresses stay as they are. The listing places its steps, which have no padding, more tightly."""
        return sizes.cumsum() - sizes


class Listing:
    """Addresses are those of a `Program`, with negative ones for constants. `places[address]` is in the work array.

    A constant has a place only if it is `loaded`, as it must be where one operand has both constants and results.
    """

    def __init__(self, model: bytes, inputs: dict[str, int], outputs: Sequence[str]) -> None:
        recorder = _Recorder(sum(inputs.values()))
        program = lower(model, inputs, outputs, recorder)
        self.steps = [step for step in recorder.steps if step.result.size]
        self.constants, self.inputs = program.constants, np.arange(program.n_inputs)
        is_constant = program.outputs >= program.size - len(program.constants)
        self.outputs = program.outputs - program.size * is_constant
        reads = [*(step.operands for step in self.steps), [self.outputs]]
        mixed = [each for operands in reads for each in operands if (each >= 0).any()]
        self.loaded = np.unique(np.concatenate([self.inputs[:0], *(each[each < 0] for each in mixed)]))
        last_read = np.full(program.size, -1)
        for time, operands in enumerate(reads):
            last_read[np.concatenate(operands)] = time
        written = [(-1, self.inputs), (-1, self.loaded), *enumerate(step.result for step in self.steps)]
        blocks = [(time, max(time, last_read[each].max(initial=-1)), len(each)) for time, each in written]
        self.places = np.full(program.size, -1)
        for (_, addresses), offset in zip(written, _place(np.array(blocks)), strict=True):
            self.places[addresses] = offset + np.arange(len(addresses))


def _place(blocks: np.ndarray) -> np.ndarray:
    """Offsets for rows of (first use, last use, size), so that blocks in use at one time do not overlap.

    This is "greedy by size" (Pisarchyk and Lee, "Efficient Memory Management for Deep Neural Net Inference").
    """
    (first, last, sizes), offsets = blocks.T, np.full(len(blocks), -1)
    for block in np.argsort(-sizes, kind="stable"):
        others, offset = (offsets >= 0) & (first <= last[block]) & (last >= first[block]), 0
        for start, size in sorted(zip(offsets[others], sizes[others], strict=True)):
            if offset + sizes[block] <= start:
                break
            offset = max(offset, start + size)
        offsets[block] = offset
    return offsets
