"""A graph as a list of steps, and a place for each step's result in one work array that they all reuse."""

from collections.abc import Sequence

import numpy as np

from mavp_gym.agents.policies.c_export.steps import Recorder
from mavp_gym.agents.policies.c_export.tracing import trace

BEFORE_STEPS = -1  # the time at which the inputs and the loaded constants are written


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
        self.loaded = self._constants_to_load()
        self.places = self._assign_places(recorder.size + len(self.constants))

    def _constants_to_load(self) -> np.ndarray:
        operands = [operand for step in self.steps for operand in step.operands]
        mixed = [operand for operand in (*operands, self.outputs) if (operand >= 0).any()]
        loaded = {address for operand in mixed for address in operand[operand < 0].tolist()}
        return np.array(sorted(loaded), int)

    def _assign_places(self, n_addresses: int) -> np.ndarray:
        last_read = np.full(n_addresses, BEFORE_STEPS)
        for time, step in enumerate(self.steps):
            last_read[np.concatenate(step.operands)] = time
        last_read[self.outputs] = len(self.steps)

        written = [(BEFORE_STEPS, self.inputs), (BEFORE_STEPS, self.loaded)]
        written += [(time, step.result) for time, step in enumerate(self.steps)]
        first_uses = np.array([time for time, _ in written])
        last_uses = np.array([last_read[addresses].max(initial=time) for time, addresses in written])
        sizes = np.array([len(addresses) for _, addresses in written])

        places = np.full(n_addresses, -1)
        for (_, addresses), offset in zip(written, _offsets(first_uses, last_uses, sizes), strict=True):
            places[addresses] = offset + np.arange(len(addresses))
        return places


def _offsets(first_uses: np.ndarray, last_uses: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """An offset for each block, so that blocks in use at one time do not overlap.

    This is "greedy by size" (Pisarchyk and Lee, "Efficient Memory Management for Deep Neural Net Inference").
    """
    offsets = np.full(len(sizes), -1)
    for block in np.argsort(-sizes, kind="stable"):
        placed = offsets >= 0
        concurrent = placed & (first_uses <= last_uses[block]) & (last_uses >= first_uses[block])
        offset = 0
        for start, size in sorted(zip(offsets[concurrent], sizes[concurrent], strict=True)):
            if offset + sizes[block] <= start:
                break
            offset = max(offset, start + size)
        offsets[block] = offset
    return offsets
