"""A route round the boxes seen so far, which keeps the NMPC's short horizon out of dead ends.

A grid over the room holds each cell's next move towards the goal. It is recomputed only when the boxes change.
"""

import itertools
import math
from typing import Annotated

import numpy as np

from mavp_gym.compiled.jit import Array, inline, jit
from mavp_gym.compiled.linalg import copy, distance
from mavp_gym.compiled.records import Params, Record, RecordArray, TypedRecord
from mavp_gym.world.contact import hanging_clearance, hull_gap
from mavp_gym.world.shapes import Shape, gap

MAX_BOXES = 32
MAX_CELLS = 2**14
MAX_POINTS = 64
FINEST_CELL = 0.15  # m
FREE_CLEARANCE = 0.45  # m of clearance beyond which a cell costs only its length
BLOCKED = 1e5  # per metre where the quadrotor does not fit
SWING_COST = 12.0  # per metre where only the quadrotor fits, so that the load must be swung through
MAP_TOLERANCE = 0.25  # m that a box or the goal may move before the grid is recomputed
ORIGIN = (0.5, 0.5, 0.0)  # the world's, in shares of the room from its lowest corner
_MOVES = list(itertools.product((-1, 0, 1), repeat=3))
MOVES = np.array(_MOVES)  # to each neighbour of a cell, in cells along each axis
# Costs spread only by level and by vertical moves.
_SPREADING = [(x, y, 0) for x in (-1, 0, 1) for y in (-1, 0, 1) if x or y] + [(0, 0, -1), (0, 0, 1)]
SPREADING = np.array([_MOVES.index(move) for move in _SPREADING])
N_MOVES = len(MOVES)
# In place of a move: the way ends here, at the goal or inside a box; or the goal is walled off.
END, NO_WAY = range(-2, 0)

_hull_gap = jit(hull_gap)


class Box(Shape):
    """A box that has been seen. It is neither turned nor rounded."""

    velocity: Annotated[Array, 3]  # m/s
    mapped: Annotated[Array, 3]  # m, where it was when the grid was computed


class PathPlanner(TypedRecord):
    """The map of the boxes, the grid over it, and the route."""

    n_boxes: int
    boxes: Annotated[RecordArray[Box], MAX_BOXES]
    n_points: int
    points: Annotated[Array, MAX_POINTS, 3]  # m, the route from the quadrotor on
    up_to_date: bool  # the grid fits the boxes
    goal: Annotated[Array, 3]  # m, for which the grid was computed
    probe: Annotated[Array, 3]  # m, working space
    room: Annotated[Array, 3]  # m
    cells: Annotated[Array, int, 3]  # along each axis
    next_move: Annotated[Array, np.int8, MAX_CELLS]  # the index in MOVES of the best from each cell


class Grid(TypedRecord):
    """The space in which `next_move` is worked out."""

    lengths: Annotated[Array, N_MOVES]  # m, of the moves
    cell_cost: Annotated[Array, np.float32, MAX_CELLS]  # per metre
    cost_to_go: Annotated[Array, np.float32, MAX_CELLS]
    queue: Annotated[Array, np.int16, MAX_CELLS]  # the cells that wait to be relaxed, as a ring
    queued: Annotated[Array, np.uint8, MAX_CELLS]  # 1 for those


@jit
def add_box(planner: PathPlanner, slot: Record, origin: Array) -> None:
    """Add an observed box to the map. One of the same size in about the same place is that box, moved."""
    index = planner.n_boxes
    for i in range(planner.n_boxes):
        box = planner.boxes[i]
        alike = abs(2 * box.half[0] - slot.size[0]) + abs(2 * box.half[1] - slot.size[1]) < 1e-4
        swaying = box.velocity[0] != 0.0 or box.velocity[1] != 0.0 or box.velocity[2] != 0.0
        if alike and distance(box.position, slot.position) < (1.0 if swaying else 0.1):
            index = i
    if index == MAX_BOXES:  # forget the furthest
        index = 0
        for i in range(MAX_BOXES):
            if distance(planner.boxes[i].position, origin) > distance(planner.boxes[index].position, origin):
                index = i
    box = planner.boxes[index]
    if index == planner.n_boxes or distance(box.mapped, slot.position) > MAP_TOLERANCE:
        planner.up_to_date = False
    planner.n_boxes = max(planner.n_boxes, index + 1)
    for axis in range(3):
        box.position[axis] = slot.position[axis]
        box.velocity[axis] = slot.velocity[axis]
        box.half[axis] = slot.size[axis] / 2


@jit
def _centre(planner: PathPlanner, cell: int, point: Array) -> None:
    for axis in range(3):
        share = (cell % planner.cells[axis] + 0.5) / planner.cells[axis]
        point[axis] = planner.room[axis] * (share - ORIGIN[axis])
        cell //= planner.cells[axis]


@jit
def _cell_at(planner: PathPlanner, point: Array) -> int:
    cell = 0
    for axis in range(2, -1, -1):
        place = math.floor((point[axis] / planner.room[axis] + ORIGIN[axis]) * planner.cells[axis])
        cell = cell * planner.cells[axis] + min(max(place, 0), planner.cells[axis] - 1)
    return cell


@inline
def _indices(planner: PathPlanner, cell: int) -> tuple[int, int, int]:
    """Of a cell, along each axis."""
    nx, ny = planner.cells[0], planner.cells[1]
    return cell % nx, cell // nx % ny, cell // (nx * ny)


@inline
def _neighbour(planner: PathPlanner, indices: tuple[int, int, int], move: int) -> int:
    """The cell that is one of the MOVES away, or -1 outside the room."""
    nx, ny, nz = planner.cells[0], planner.cells[1], planner.cells[2]
    x, y, z = indices[0] + MOVES[move, 0], indices[1] + MOVES[move, 1], indices[2] + MOVES[move, 2]
    return (z * ny + y) * nx + x if 0 <= x < nx and 0 <= y < ny and 0 <= z < nz else -1


@jit
def quad_gap(box: Record, point: Array, shape: Params) -> float:
    offset = (point[0] - box.position[0], point[1] - box.position[1], point[2] - box.position[2])
    return gap(box, offset, shape.quad_radius, shape.quad_half_height)


@jit
def _cell_cost(planner: PathPlanner, point: Array, shape: Params) -> float:
    quad = _hull_gap(point, shape.quad_radius, shape.quad_half_height, planner.room)
    hanging = point[2] - shape.cable_length
    for i in range(planner.n_boxes):
        box: Record = planner.boxes[i]  # read as an obstacle
        quad = min(quad, quad_gap(box, point, shape))
        below = (
            point[0] - box.position[0],
            point[1] - box.position[1],
            point[2] - shape.cable_length / 2 - box.position[2],
        )
        hanging = min(hanging, gap(box, below, shape.quad_radius, shape.cable_length / 2 + shape.load_radius))
    if quad <= 0.0:
        return BLOCKED
    tight = max(1.0 - quad / FREE_CLEARANCE, 0.0) ** 2 + max(1.0 - hanging / FREE_CLEARANCE, 0.0) ** 2
    cost = 1.0 + 3.0 * tight
    return cost + SWING_COST if hanging <= 0.05 else cost


@jit
def _divide_room(planner: PathPlanner, grid: Grid) -> float:
    """Set `cells` and the moves' lengths. Returns the most that a cell measures along an axis, in m."""
    size = FINEST_CELL
    while (
        math.ceil(planner.room[0] / size)
        * math.ceil(planner.room[1] / size)
        * math.ceil(planner.room[2] / size)
        > MAX_CELLS
    ):
        size *= 1.05
    for axis in range(3):
        planner.cells[axis] = math.ceil(planner.room[axis] / size)
    for move in range(N_MOVES):
        square = 0.0
        for axis in range(3):
            square += (MOVES[move, axis] * planner.room[axis] / planner.cells[axis]) ** 2
        grid.lengths[move] = math.sqrt(square)
    return size


@jit
def _best_move(planner: PathPlanner, grid: Grid, cell: int) -> int:
    """To the neighbour through which the goal is cheapest."""
    best = END if grid.cost_to_go[cell] < np.inf or grid.cell_cost[cell] == BLOCKED else NO_WAY
    least = np.inf
    indices = _indices(planner, cell)
    for move in range(N_MOVES):
        other = _neighbour(planner, indices, move)
        if other >= 0 and grid.cost_to_go[other] < grid.cost_to_go[cell]:
            per_metre = min(grid.cell_cost[cell], grid.cell_cost[other])
            through = grid.cost_to_go[other] + grid.lengths[move] * per_metre
            if through < least:
                best = move
                least = through
    return best


@jit
def _find_moves(planner: PathPlanner, grid: Grid, shape: Params) -> None:
    """From every cell's cost to the goal, which is found by relaxing cells in the order in which they improve."""
    size = _divide_room(planner, grid)
    count = planner.cells[0] * planner.cells[1] * planner.cells[2]
    head = 0
    waiting = 0
    for cell in range(count):
        _centre(planner, cell, planner.probe)
        grid.cell_cost[cell] = _cell_cost(planner, planner.probe, shape)
        away = distance(planner.probe, planner.goal)
        grid.queued[cell] = away < 1.5 * size
        grid.cost_to_go[cell] = away if grid.queued[cell] else np.inf
        if grid.queued[cell]:
            grid.queue[waiting] = cell
            waiting += 1
    while waiting:
        cell = grid.queue[head]
        head = (head + 1) % count
        waiting -= 1
        grid.queued[cell] = 0
        indices = _indices(planner, cell)
        for move in SPREADING:
            other = _neighbour(planner, indices, move)
            if other >= 0 and grid.cell_cost[other] < BLOCKED:
                through = grid.cost_to_go[cell] + grid.lengths[move] * grid.cell_cost[other]
                if through < grid.cost_to_go[other] - 1e-3:
                    grid.cost_to_go[other] = through
                    if not grid.queued[other]:
                        grid.queue[(head + waiting) % count] = other
                        grid.queued[other] = 1
                        waiting += 1
    for cell in range(count):
        planner.next_move[cell] = _best_move(planner, grid, cell)
    for i in range(planner.n_boxes):
        copy(planner.boxes[i].mapped, planner.boxes[i].position)
    planner.up_to_date = True


@jit
def _line_of_sight(planner: PathPlanner, start: Array, goal: Array, shape: Params) -> bool:
    if planner.n_boxes == 0:
        return True
    count = min(int(distance(start, goal) / 0.15), 400) + 1
    for step in range(1, count + 1):
        for axis in range(3):
            planner.probe[axis] = start[axis] + (goal[axis] - start[axis]) * step / count
        needed = min(0.15, 0.5 * distance(planner.probe, goal))
        for i in range(planner.n_boxes):
            box: Record = planner.boxes[i]  # read as an obstacle
            if hanging_clearance(box, planner.probe, shape) <= needed:
                return False
    return True


@jit
def find_route(planner: PathPlanner, grid: Grid, start: Array, goal: Array, shape: Params) -> bool:
    """Set `points`: just the start and the goal if nothing is between them. False if the goal is walled off."""
    copy(planner.points[0], start)
    copy(planner.points[1], goal)
    planner.n_points = 2
    if _line_of_sight(planner, start, goal, shape):
        return True
    if not planner.up_to_date or distance(planner.goal, goal) > MAP_TOLERANCE:
        copy(planner.goal, goal)
        _find_moves(planner, grid, shape)
    cell = _cell_at(planner, start)
    if planner.next_move[cell] < 0:
        return planner.next_move[cell] == END
    count = 1
    while planner.next_move[cell] >= 0 and count < MAX_POINTS:
        cell = _neighbour(planner, _indices(planner, cell), planner.next_move[cell])
        _centre(planner, cell, planner.points[count])
        count += 1
    if count < MAX_POINTS:
        copy(planner.points[count], goal)
        count += 1
    planner.n_points = count
    for _ in range(3):  # smooths the steps of the grid
        for i in range(1, count - 1):
            before = planner.points[i - 1]
            point = planner.points[i]
            after = planner.points[i + 1]
            for axis in range(3):
                point[axis] = (before[axis] + 2 * point[axis] + after[axis]) / 4
    return True


@jit
def point_along(planner: PathPlanner, length: float, point: Array) -> None:
    """The point `length` metres along the route, or its end."""
    for i in range(1, planner.n_points):
        a, b = planner.points[i - 1], planner.points[i]
        span = distance(a, b) + 1e-9
        if length <= span or i == planner.n_points - 1:
            for axis in range(3):
                point[axis] = a[axis] + (b[axis] - a[axis]) * min(length / span, 1.0)
            return
        length -= span


@jit
def first_gap_edge(planner: PathPlanner, shape: Params) -> tuple[int, int]:
    """The first box on the route that the quadrotor clears and the hanging load does not, and the point there."""
    if planner.n_points <= 2:
        return -1, 0
    for k in range(planner.n_points):
        point = planner.points[k]
        for i in range(planner.n_boxes):
            box = planner.boxes[i]
            height = point[2] - box.position[2] - box.half[2]
            beside = max(
                abs(point[0] - box.position[0]) - box.half[0], abs(point[1] - box.position[1]) - box.half[1]
            )
            if 0.0 < height < shape.cable_length + shape.load_radius + 0.05 and beside < 0.1:
                return i, k
    return -1, 0
