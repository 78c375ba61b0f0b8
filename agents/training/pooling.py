"""`SetEncoder`'s two layers and pooling, for a CPU.

It skips empty slots, and on the way back it follows only the slot that won each maximum. Done with torch's
own operations, this is most of the cost of training.
"""

import functools
from typing import Any

import numpy as np
import torch

from mavp_gym.compiled.cache import load_kernel
from mavp_gym.compiled.jit import Array, Kernel

ZERO, NOBODY = np.float32(0), np.int32(-1)


def _gather(slots: Array, rows: Array, owners: Array) -> int:
    """Copy out the slots (sample x feature x slot) whose last feature does not mark them empty."""
    count = 0
    for i in range(slots.shape[0]):
        for slot in range(slots.shape[2]):
            if slots[i, -1, slot] < 0.5:
                for k in range(rows.shape[1]):
                    rows[count, k] = slots[i, k, slot]
                owners[count, 0], owners[count, 1] = i, slot
                count += 1
    return count


def _scatter(slots: Array, rows: Array, owners: Array) -> None:
    for row in range(len(rows)):
        for k in range(rows.shape[1]):
            slots[owners[row, 0], k, owners[row, 1]] = rows[row, k]


def _activate(hidden: Array, context: Array, owners: Array) -> None:
    for row in range(len(hidden)):
        values, added = hidden[row], context[owners[row, 0]]
        for k in range(len(values)):
            values[k] = max(values[k] + added[k], ZERO)


def _pool(outputs: Array, owners: Array, pooled: Array, winners: Array) -> None:
    for row in range(len(outputs)):
        values, best, winner = outputs[row], pooled[owners[row, 0]], winners[owners[row, 0]]
        for k in range(len(values)):
            winner[k] = max(winner[k], np.int32(row) if values[k] > best[k] else NOBODY)
            best[k] = max(best[k], values[k])


def _unpool(
    given: Array, winners: Array, hidden: Array, second: Array, d_hidden: Array, d_second: Array
) -> None:
    for i in range(len(given)):
        for unit in range(given.shape[1]):
            row, share = winners[i, unit], given[i, unit]
            if row != NOBODY:
                values, weights, d_values, d_weights = (
                    hidden[row],
                    second[unit],
                    d_hidden[row],
                    d_second[unit],
                )
                for k in range(len(values)):
                    d_values[k] += share * weights[k]
                    d_weights[k] += share * values[k]


def _deactivate(d_hidden: Array, hidden: Array, d_context: Array, owners: Array) -> None:
    for row in range(len(hidden)):
        values, d_values, total = hidden[row], d_hidden[row], d_context[owners[row, 0]]
        for k in range(len(values)):
            passed = d_values[k] * np.float32(values[k] > ZERO)
            d_values[k] = passed
            total[k] += passed


@functools.cache
def _kernels() -> dict[Kernel, Kernel]:
    slots, rows, indices = (
        np.zeros((1, 1, 1), np.float32),
        np.zeros((1, 1), np.float32),
        np.zeros((1, 1), np.int32),
    )
    examples: dict[Kernel, tuple[Array, ...]] = {
        _gather: (slots, rows, indices),
        _scatter: (slots, rows, indices),
        _activate: (rows, rows, indices),
        _pool: (rows, indices, rows, indices),
        _unpool: (rows, indices, rows, rows, rows, rows),
        _deactivate: (rows, rows, rows, indices),
    }
    return {
        step: load_kernel(f"the encoder's {step.__name__[1:]} step", step, *given)
        for step, given in examples.items()
    }


def _run(step: Kernel, *tensors: torch.Tensor) -> Any:
    return _kernels()[step](*(tensor.detach().numpy() for tensor in tensors))


class Pooled(torch.autograd.Function):
    """The greatest over the slots, or zero, of `second @ relu(first @ slot + context)`."""

    @staticmethod
    @torch.amp.custom_fwd(device_type="cpu", cast_inputs=torch.float32)
    def forward(ctx: Any, slots: Any, context: Any, first: Any, second: Any) -> torch.Tensor:
        most = slots.shape[0] * slots.shape[2]
        rows, owners = torch.empty(most, first.shape[1]), torch.empty(most, 2, dtype=torch.int32)
        count = _run(_gather, slots.contiguous(), rows, owners)
        rows, owners = rows[:count], owners[:count]
        hidden = rows @ first.T
        _run(_activate, hidden, context, owners)
        pooled = torch.zeros(len(slots), len(second))
        winners = torch.full(pooled.shape, int(NOBODY), dtype=torch.int32)
        _run(_pool, hidden @ second.T, owners, pooled, winners)
        ctx.save_for_backward(rows, owners, hidden, winners, first, second)
        ctx.shape = slots.shape
        return pooled

    @staticmethod
    def backward(ctx: Any, given: Any) -> Any:
        rows, owners, hidden, winners, first, second = ctx.saved_tensors
        d_hidden, d_second = torch.zeros_like(hidden), torch.zeros_like(second)
        _run(_unpool, given.contiguous(), winners, hidden, second, d_hidden, d_second)
        d_context, d_slots = torch.zeros(len(given), len(first)), None
        _run(_deactivate, d_hidden, hidden, d_context, owners)
        if ctx.needs_input_grad[0]:
            d_slots = torch.zeros(ctx.shape)
            _run(_scatter, d_slots, d_hidden @ first, owners)
        return d_slots, d_context, d_hidden.T @ rows, d_second
