"""The records that iLQR works on. Here x is the state, of length `nx`, and u the input, of length `nu`."""

from typing import Annotated

import numpy as np

from mavp_gym.compiled.jit import Array, record
from mavp_gym.compiled.records import Record, RecordArray, TypedRecord


class Node(TypedRecord):
    """The state, input and feedback gain at one time of a plan."""

    x: Annotated[Array, "nx"]
    u: Annotated[Array, "nu"]
    multipliers: Annotated[Array, "n_constraints"]  # of the stage's constraints
    trial_x: Annotated[Array, "nx"]  # in the last rollout, which may not have been accepted
    trial_u: Annotated[Array, "nu"]
    feedforward: Annotated[Array, "nu"]
    gain: Annotated[Array, "nu", "nx"]
    active_items: int  # a bit for each item that costs something here
    item_multipliers: Annotated[Array, "max_items", "n_item_constraints"]


Plan = RecordArray[Node]


class ProblemData(TypedRecord):
    """The run-time data of one solve, apart from the stages. The `Problem` lays out its constants and items."""

    state: Annotated[Array, "nx"]  # the initial one
    constants: Record
    items: Annotated[RecordArray[Record], "max_items"]
    n_items: int
    precomputed: Annotated[Array, "n_shared"]  # by each rollout, from the constants and its penalty


class Scratch(TypedRecord):
    """Temporary storage of the backward pass. `size` is nx + nu, padded to whole vectors.

    All that is read in vectors comes first, so that it stays aligned.
    """

    # The lower triangle of this node's cost, and then of its cost to go.
    hessian: Annotated[Array, "size", "size"]
    gradient: Annotated[Array, 1, "size"]
    # The next node's cost to go: its Hessian, and then its gradient as a column.
    value: Annotated[Array, "size", "size"]
    product: Annotated[Array, "size", "size"]
    gain: Annotated[Array, "nu", "size"]
    derivatives: Annotated[Array, "n_derivatives", "lanes"]  # a column for each of several nodes
    inverse: Annotated[Array, "nu", "nu"]  # minus that of the free inputs' Hessian, and zero for the others
    free: Annotated[Array, "nu"]  # 1 for an input that is off its bounds
    move: Annotated[Array, "nu"]  # of the feedforward term, to the minimum over the free inputs
    slope: Annotated[Array, "nu"]  # of the quadratic model, at the feedforward term
    change: float  # of that model, by the feedforward term


def padded_record(fields: list[tuple[str, np.dtype, tuple[int, ...]]]) -> np.dtype:
    """A record of these `fields` that fills whole cache lines, so that whatever follows it is aligned too."""
    return record(*fields, ("padding", "u1", (64 - record(*fields).itemsize % 64,)))
