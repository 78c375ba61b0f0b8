"""Many shapes side by side, so that a line is checked against LANES of them at once, in vector registers."""

from typing import Annotated

from mavp_gym.compiled.jit import Array, inline, jit
from mavp_gym.compiled.operations import LANES
from mavp_gym.compiled.records import RecordArray, TypedRecord
from mavp_gym.world.shapes import Outline, Place, Shape, crosses_outline, outline_of

NOWHERE = 1e9, 1e9, 1.0, 0.0, 0.0, 0.0, 0.0  # the outline in a spare lane


class Outlines(TypedRecord):
    """A column for each shape's `Outline`."""

    columns: Annotated[Array, len(NOWHERE), LANES]


@inline
def _outline_in(block: Outlines, lane: int) -> Outline:
    c = block.columns
    return c[0, lane], c[1, lane], c[2, lane], c[3, lane], c[4, lane], c[5, lane], c[6, lane]


@jit
def pack_outlines(blocks: RecordArray[Outlines], shapes: RecordArray[Shape]) -> int:
    """Fill the first `blocks` with these shapes, and return how many blocks that takes."""
    count = (len(shapes) + LANES - 1) // LANES
    for j in range(count * LANES):
        outline = outline_of(shapes[j]) if j < len(shapes) else NOWHERE
        for row in range(len(outline)):
            blocks[j // LANES].columns[row, j % LANES] = outline[row]
    return count


@inline
def crosses_any(blocks: RecordArray[Outlines], a: Place, b: Place, margin: float) -> bool:
    """Whether the line between two places comes within `margin` of any of the shapes, as in `shapes.crosses`."""
    for block in blocks:
        crossed = 0
        for lane in range(LANES):
            crossed += crosses_outline(_outline_in(block, lane), a, b, margin)
        if crossed:
            return True
    return False
