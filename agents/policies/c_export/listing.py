"""A graph as a list of steps, and a place for each step's result in one work array that they all reuse."""

from collections.abc import Sequence

import numpy as np

from mavp_gym.agents.policies.c_export.steps import Recorder
from mavp_gym.agents.policies.c_export.tracing import trace


class Listing:
    """Addresses are those of a `Recorder`, with negative ones for constants. `places[address]` is in the work array.

    A constant has a place only if it is `loaded`, as it must be where one operand has both constants and results.
    """

    def __init__(self, model: bytes, inputs: dict[str, int], outputs: Sequence[str]) -> None:
        recorder = Recorder()
        self.inputs = np.arange(sum(inputs.values()))
        self.outputs = trace(model, inputs, outputs, recorder)
        self.steps = [step for step in recorder.steps if step.result.size]
        self.constants = recorder.constants
        size = recorder.size + len(self.constants)
        reads = [*(step.operands for step in self.steps), [self.outputs]]
        mixed = [each for operands in reads for each in operands if (each >= 0).any()]
        self.loaded = np.unique(np.concatenate([self.inputs[:0], *(each[each < 0] for each in mixed)]))
        last_read = np.full(size, -1)
        for time, operands in enumerate(reads):
            last_read[np.concatenate(operands)] = time
        written = [(-1, self.inputs), (-1, self.loaded), *enumerate(step.result for step in self.steps)]
        blocks = [(time, max(time, last_read[each].max(initial=-1)), len(each)) for time, each in written]
        self.places = np.full(size, -1)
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
