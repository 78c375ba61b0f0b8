"""Which people may come close to each other, in LANES episodes at once, from boxes round their paths.

The boxes are rounded to 8 bits, in a way that never hides an overlap, and compared 64 at a time.
Person j of the episode in a lane has the place `j * LANES + lane`.
"""

import casadi as ca
import numpy as np

from mavp_gym.compiled.bits import WORD, lowest, overlapping, truncate
from mavp_gym.compiled.columns import translate_columns
from mavp_gym.compiled.jit import Array, Kernel, inline, jit, record
from mavp_gym.compiled.memory import local_record
from mavp_gym.compiled.operations import LANES
from mavp_gym.compiled.records import Record
from mavp_gym.world.people import FORESIGHT, PERSONAL_SPACE

CAPACITY = 256  # obstacles of one episode
PLACES = CAPACITY * LANES
EDGE = 127  # the greatest coordinate of a box
UNROLLED = 4  # places are listed this many at a time, because a branch on each would be mispredicted

new_neighbours = local_record(
    record(
        ("bounds", "i1", (4, PLACES)),  # each box's least x and y, and its greatest
        ("box", "f8", (4, LANES)),  # working space
        ("present", "i8", PLACES // WORD),  # the set of the places that hold a person
        ("found", "u2", PLACES + UNROLLED),  # the places that `find_neighbours` lists
    )
)


def _translate_box() -> Kernel:
    motion = ca.SX.sym("motion", 4)
    area = ca.SX.sym("area", 2)
    acceleration = ca.SX.sym("acceleration")
    duration = ca.SX.sym("duration")
    # Of two people, one may have walked already, and have changed velocity.
    horizon = FORESIGHT + duration
    margin = (PERSONAL_SPACE + horizon * acceleration * duration) / 2
    now = motion[:2]
    later = motion[:2] + horizon * motion[2:]
    box = ca.vertcat(ca.fmin(now, later) - margin, ca.fmax(now, later) + margin)
    scaled = ca.fmin(ca.fmax(box * ca.repmat(2 * EDGE / (area + 2 * margin), 2), -EDGE), EDGE)
    return translate_columns("path_box", [motion, area, acceleration, duration], [scaled], LANES, (1, 2, 3))


_box = _translate_box()


@jit
def bound_paths(neighbours: Record, walkers: Array, people: Record, duration: float) -> None:
    """Prepare for a step of `duration`, from each obstacle's `WalkerLanes`."""
    for word in range((len(walkers) * LANES + WORD - 1) // WORD):
        neighbours.present[word] = 0
    for j in range(len(walkers)):
        _box(walkers[j].motion, people.area, people.max_acceleration, duration, neighbours.box)
        for side in range(4):
            truncate(neighbours.bounds[side], j * LANES, neighbours.box[side])
        present = np.int64(0)
        for lane in range(LANES):
            present |= np.int64(walkers[j].present[lane] > 0.0) << lane
        neighbours.present[j * LANES // WORD] |= present << j * LANES % WORD


@inline
def find_neighbours(neighbours: Record, j: np.int64, end: int) -> np.int64:
    """List the other people below `end` whose boxes overlap j's in the same lane, in order. Returns how many."""
    bounds = neighbours.bounds
    own = j * LANES
    count = np.uint64(0)
    for word in range((end * LANES + WORD - 1) // WORD):
        bits = neighbours.present[word] & ~(np.int64(word == own // WORD) * (2**LANES - 1) << own % WORD)
        for axis in range(2):
            bits &= overlapping(bounds[axis], bounds[2 + axis], word * WORD, own)
        while True:
            for _ in range(UNROLLED):
                neighbours.found[count] = word * WORD + lowest(bits)
                count += np.uint64(bits != 0)
                bits &= bits - 1
            if bits == 0:
                break
    return np.int64(count)
