"""The wanderers of several episodes, moved side by side in vector registers.

Within an episode each person sees the earlier ones where they have just walked to, so the lanes hold one person
of each episode. The result is that of `people.walk` on each in turn, bit for bit.
"""

from typing import Annotated

import numpy as np

from mavp_gym.compiled.jit import Array, inline, jit, record
from mavp_gym.compiled.linalg import clear
from mavp_gym.compiled.memory import local_record, offset_of, prefetch
from mavp_gym.compiled.operations import LANES
from mavp_gym.compiled.records import Record, RecordArray, TypedRecord
from mavp_gym.compiled.unrolled import transpose, unrolled
from mavp_gym.world.neighbours import CAPACITY, bound_paths, find_neighbours, new_neighbours
from mavp_gym.world.obstacles import OBSTACLE
from mavp_gym.world.people import WalkerLanes, load_walker, store_walker, translate_walking, walk

FEW = 8  # obstacles, up to which checking every pair is faster than finding neighbours
LEAST_ROWS = 3  # fewer are faster one by one
BLOCKS = 8  # of LANES pairs each, that are collected before they are worked out
OBSTACLE_BYTES = offset_of(OBSTACLE, "errand")  # wanderers have none
_LANES = np.uint64(LANES)  # an unsigned index needs no check for counting from the end

_give_way, _give_way_relative, _steer = translate_walking(first_only=False)


class Crowd(TypedRecord):
    walkers: Annotated[RecordArray[WalkerLanes], CAPACITY]
    push: Annotated[Array, 2, LANES]
    # Each `motion` transposed, so that one load fetches a person's.
    motions: Annotated[Array, CAPACITY, LANES, 4]


class Pairs(TypedRecord):
    """LANES pairs of people, of any episodes."""

    rows: Annotated[Array, LANES, 4]  # the one's motion less the other's
    relative: Annotated[Array, 4, LANES]  # the same, transposed
    push: Annotated[Array, 2, LANES]


_new_crowd = local_record(Crowd.dtype())
_new_pairs = local_record(record(("blocks", Pairs.dtype(), BLOCKS)), zeroed=True)


@unrolled
def _list_motions(motions: Array, walker: WalkerLanes, j: int) -> None:
    for lane, motion in enumerate(transpose([walker.motion[row] for row in range(4)])):
        motions[j, lane] = motion


@unrolled
def _enter_pair(pairs: Pairs, k: int, motions: Array, j: int, other: int, lane: int) -> None:
    pairs.rows[k] = motions[j, lane] - motions[other, lane]


@unrolled
def _transpose_pairs(pairs: Pairs) -> None:
    for row, numbers in enumerate(transpose([pairs.rows[k] for k in range(LANES)])):
        pairs.relative[row] = numbers


@inline
def _give_way_to_neighbours(crowd: Crowd, j: int, places: Array, blocks: RecordArray[Pairs]) -> None:
    """Few lanes have the same neighbour, so the pairs of all lanes are packed into blocks."""
    for k in range(np.uint64(len(places))):
        _enter_pair(
            blocks[k // _LANES], k % _LANES, crowd.motions, j, places[k] // _LANES, places[k] % _LANES
        )
    for block in blocks[: (len(places) + LANES - 1) // LANES]:
        _transpose_pairs(block)
        _give_way_relative(block.relative, block.push)
    for k in range(np.uint64(len(places))):
        lane = places[k] % _LANES
        pushes = blocks[k // _LANES].push
        for axis in range(2):
            crowd.push[axis, lane] += pushes[axis, k % _LANES]


@jit
def _walk_side_by_side(
    obstacles: Array, rows: Array, first: int, end: int, people: Record, duration: float
) -> None:
    crowd = _new_crowd()
    neighbours = new_neighbours()
    blocks = _new_pairs().blocks
    walkers = crowd.walkers[:end]
    push = crowd.push
    for lane in range(_LANES):
        own = obstacles[rows[min(int(np.int64(lane)), len(rows) - 1)]]  # spare lanes repeat the last row
        for j in range(np.uint64(end)):
            load_walker(walkers[j], lane, own[j])
    if end > FEW:
        bound_paths(neighbours, walkers, people, duration)
        for j in range(end):
            _list_motions(crowd.motions, walkers[j], j)
    following = obstacles[rows[-1] + 1 : rows[-1] + 1 + LANES]
    for j in range(np.uint64(first), np.uint64(end)):
        walker = walkers[j]
        for row in range(np.uint64(len(following))):  # these are probably next, and the memory is idle now
            prefetch(following[row, j], 0, OBSTACLE_BYTES)
        clear(push)
        if end > FEW:
            count = find_neighbours(neighbours, np.int64(j), end)
            for start in range(0, count, BLOCKS * LANES):
                places = neighbours.found[start : min(start + BLOCKS * LANES, count)]
                _give_way_to_neighbours(crowd, j, places, blocks)
        else:
            for other in range(np.uint64(end)):
                if other != j:
                    _give_way(walker.motion, walkers[other].motion, walkers[other].present, push, push)
        _steer(
            walker.motion,
            walker.wish,
            push,
            people.speed[2],
            people.max_acceleration,
            duration,
            walker.motion,
        )
        if end > FEW:
            _list_motions(crowd.motions, walker, j)
    for lane in range(np.uint64(len(rows))):
        own = obstacles[rows[lane]]
        for j in range(np.uint64(first), np.uint64(end)):
            store_walker(walkers[j], lane, own[j])


@inline
def walk_all(obstacles: Array, rows: Array, first: int, end: int, people: Record, duration: float) -> None:
    """`walk` for the wanderers from `first` to `end`, the last obstacles in each of up to LANES `rows`."""
    if len(rows) >= LEAST_ROWS and first < end <= CAPACITY:
        _walk_side_by_side(obstacles, rows, first, end, people, duration)
        return
    for i in rows:
        for j in range(first, end):
            walk(j, obstacles[i][:end], people, duration)
