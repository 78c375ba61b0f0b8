"""Buildings drawn from a seed: rooms, doorways and furniture, with a place for a load and a mark to carry it to."""

import math
from typing import Annotated

from pydantic import Field

from mavp_gym.compiled.jit import Array, inline, jit
from mavp_gym.compiled.records import Stream
from mavp_gym.compiled.rng import uniform
from mavp_gym.formats.schema import Range, Section
from mavp_gym.world.obstacles import Obstacle, Obstacles
from mavp_gym.world.shapes import Place, crosses, extent, gap_from_above, separation, to_world_axes
from mavp_gym.world.state import World

Area = tuple[float, float, float, float]  # west, east, south and north
Count = Annotated[int, Field(ge=0, le=20)]

# All in m, and ranges are the least and the most.
WALL_THICKNESS = 0.15
SHORTEST_WALL = 0.3  # beside a doorway
NARROWEST_ROOM = 3.4
TABLE_LENGTH = (1.0, 1.8)
TABLE_WIDTH = (0.7, 0.9)
TABLE_HEIGHT = (0.7, 0.8)
SHELF_LENGTH = (0.9, 2.2)
SHELF_DEPTH = (0.35, 0.6)
SHELF_HEIGHT = (1.9, 2.3)
PILLAR_RADIUS = 0.15, 0.3
AISLE = 1.2  # between two pieces of furniture, and before a doorway
WORKING_SPACE = 1.0  # round the load and the mark, to walls and to other furniture
EDGE = 0.3  # from the load or the mark to the edge of its table

PIECES_OF_A_WALL = 3  # one on each side of the doorway, and the lintel
WALL_PIECES = 2 * PIECES_OF_A_WALL
LEAST_CARRY = 0.5  # the share of the building's length that lies between the load and the mark
DRAWS = 12  # of a place for one piece of furniture, which is then left out
TABLE, SHELF, PILLAR = range(3)


class Building(Section):
    """Each is a range that episodes draw from, or one number. Furniture that finds no place is left out."""

    length: Range[Annotated[float, Field(ge=6, le=100)]] = (8.0, 14.0)  # m, along x
    width: Range[Annotated[float, Field(ge=4, le=100)]] = (5.0, 9.0)  # m
    rooms: Range[Annotated[int, Field(ge=1, le=3)]] = (1, 3)  # fewer, where they would be under 3.4 m wide
    doorway_width: Range[Annotated[float, Field(ge=0.5, le=2.5)]] = (1.1, 1.6)  # m
    doorway_height: Range[Annotated[float, Field(ge=1, le=10)]] = (2.1, 2.4)  # m, under the lintel
    shelves: Range[Count] = (1, 4)  # at any heading
    pillars: Range[Count] = (0, 2)  # round ones
    tables: Range[Count] = (0, 2)  # beside those of the load and the mark

    @property
    def obstacle_names(self) -> list[str]:
        """The kind of each obstacle that `draw_building` may set."""
        names = ["wall", "wall", "lintel"] * 2 + ["table"] * 2
        return names + ["shelf"] * self.shelves[1] + ["pillar"] * self.pillars[1] + ["table"] * self.tables[1]

    @property
    def most_obstacles(self) -> int:
        return len(self.obstacle_names)


@inline
def _draw(stream: Stream, bounds: tuple[float, float]) -> float:
    return uniform(stream, bounds[0], bounds[1])


@inline
def _draw_count(stream: Stream, bounds: tuple[int, int]) -> int:
    return int(uniform(stream, bounds[0], bounds[1] + 1.0))


@inline
def _draw_place(stream: Stream, area: Area, margin: float) -> Place:
    x = uniform(stream, area[0] + margin, area[1] - margin)
    return x, uniform(stream, area[2] + margin, area[3] - margin)


@inline
def _is_wall(index: int) -> bool:
    """Whether this one of a building's obstacles is a wall that reaches the floor."""
    return index < WALL_PIECES and index % PIECES_OF_A_WALL < 2


@jit
def _set_wall_piece(piece: Obstacle, axis: int, at: float, span: Place, heights: Place) -> None:
    piece.position[axis] = at
    piece.half[axis] = WALL_THICKNESS / 2.0
    piece.position[1 - axis] = (span[0] + span[1]) / 2.0
    piece.half[1 - axis] = (span[1] - span[0]) / 2.0
    piece.position[2] = (heights[0] + heights[1]) / 2.0
    piece.half[2] = (heights[1] - heights[0]) / 2.0
    piece.present = True


@jit
def _add_wall(
    pieces: Obstacles, axis: int, at: float, span: Place, door_span: Place, plan: Building, world: World
) -> None:
    """A wall across `axis` that reaches over `span`, with a doorway somewhere in `door_span`."""
    width = _draw(world.stream, plan.doorway_width)
    left = uniform(world.stream, door_span[0] + SHORTEST_WALL, door_span[1] - SHORTEST_WALL - width)
    ceiling = world.room[2]
    _set_wall_piece(pieces[0], axis, at, (span[0], left), (0.0, ceiling))
    _set_wall_piece(pieces[1], axis, at, (left + width, span[1]), (0.0, ceiling))
    lintel = _draw(world.stream, plan.doorway_height)
    if lintel < ceiling:
        _set_wall_piece(pieces[2], axis, at, (left, left + width), (lintel, ceiling))


@jit
def _divide(obstacles: Obstacles, plan: Building, world: World) -> tuple[Area, Area]:
    """Put up the inner walls. Returns the areas of the two rooms that are farthest apart."""
    stream = world.stream
    east, north = world.room[0] / 2.0, world.room[1] / 2.0
    across = -north, north
    fit_in_a_row = int(world.room[0] / NARROWEST_ROOM)
    fit_side_by_side = world.room[1] >= 2.0 * NARROWEST_ROOM
    rooms = _draw_count(stream, plan.rooms)
    if rooms == 1 or fit_in_a_row == 1:
        return (-east, -east / 3.0, -north, north), (east / 3.0, east, -north, north)
    first_wall = obstacles[:PIECES_OF_A_WALL]
    second_wall = obstacles[PIECES_OF_A_WALL:]
    if rooms == 3 and fit_in_a_row >= 3 and not (fit_side_by_side and uniform(stream, 0.0, 1.0) < 0.5):
        spare = world.room[0] - 3.0 * NARROWEST_ROOM
        a, b = uniform(stream, 0.0, spare), uniform(stream, 0.0, spare)
        first = -east + NARROWEST_ROOM + min(a, b)
        second = -east + 2.0 * NARROWEST_ROOM + max(a, b)
        _add_wall(first_wall, 0, first, across, across, plan, world)
        _add_wall(second_wall, 0, second, across, across, plan, world)
        return (-east, first, -north, north), (second, east, -north, north)
    x = uniform(stream, -east + NARROWEST_ROOM, east - NARROWEST_ROOM)
    if rooms == 3 and fit_side_by_side:
        y = uniform(stream, -north + NARROWEST_ROOM, north - NARROWEST_ROOM)
        _add_wall(first_wall, 0, x, across, (-north, y), plan, world)
        _add_wall(second_wall, 1, y, (x, east), (x, east), plan, world)
        return (-east, x, -north, north), (x, east, y, north)
    _add_wall(first_wall, 0, x, across, across, plan, world)
    return (-east, x, -north, north), (x, east, -north, north)


@jit
def _draw_piece(piece: Obstacle, kind: int, stream: Stream, ceiling: float) -> None:
    """Its size and its heading. It stands on the floor."""
    heading = uniform(stream, -math.pi / 2.0, math.pi / 2.0)
    piece.cosine, piece.sine = math.cos(heading), math.sin(heading)
    if kind == TABLE:
        size = _draw(stream, TABLE_LENGTH), _draw(stream, TABLE_WIDTH), _draw(stream, TABLE_HEIGHT)
    elif kind == SHELF:
        size = _draw(stream, SHELF_LENGTH), _draw(stream, SHELF_DEPTH), _draw(stream, SHELF_HEIGHT)
    else:
        size = 0.0, 0.0, ceiling
        piece.girth = _draw(stream, PILLAR_RADIUS)
        piece.cosine, piece.sine = 1.0, 0.0
    for axis in range(3):
        piece.half[axis] = size[axis] / 2.0
    piece.position[2] = piece.half[2]


@jit
def _fits(piece: Obstacle, obstacles: Obstacles, room: Array) -> bool:
    """Whether it is inside the building and clear of the walls, and leaves the aisles free."""
    for axis in range(2):
        if abs(piece.position[axis]) + extent(piece, axis) > room[axis] / 2.0 + 1e-9:
            return False
    x, y = to_world_axes(piece, piece.half[0], 0.0)
    a = piece.position[0] - x, piece.position[1] - y
    b = piece.position[0] + x, piece.position[1] + y
    for j in range(len(obstacles)):
        other = obstacles[j]
        margin = piece.half[1] + piece.girth + (0.0 if _is_wall(j) else AISLE)
        if other.present and not other.person and crosses(other, a, b, margin):
            return False
    return True


@jit
def _add_end(
    end: Array, table: Obstacle, on_table: bool, area: Area, obstacles: Obstacles, world: World
) -> bool:
    """Choose the point on a surface where the load begins or ends. False if its table finds no place."""
    for _ in range(3 * DRAWS):
        end[0], end[1] = _draw_place(world.stream, area, WORKING_SPACE)
        end[2] = 0.0
        if not on_table:
            return True
        _draw_piece(table, TABLE, world.stream, world.room[2])
        top = -table.half[0], table.half[0], -table.half[1], table.half[1]
        along, across = _draw_place(world.stream, top, EDGE)
        x, y = to_world_axes(table, along, across)
        table.position[0], table.position[1] = end[0] - x, end[1] - y
        if _fits(table, obstacles, world.room):
            end[2] = 2.0 * table.half[2]
            table.present = True
            return True
    return False


@jit
def _add_furniture(
    piece: Obstacle,
    kind: int,
    in_the_way: bool,
    ends: tuple[Place, Place],
    obstacles: Obstacles,
    world: World,
) -> None:
    """`in_the_way` puts it on the straight line between the two `ends`."""
    stream = world.stream
    room = world.room
    load, mark = ends
    _draw_piece(piece, kind, stream, room[2])
    against_a_wall = kind != PILLAR and not in_the_way and uniform(stream, 0.0, 1.0) < 0.3
    if against_a_wall:
        piece.cosine, piece.sine = 1.0, 0.0
    for _ in range(DRAWS):
        x, y = _draw_place(stream, (-room[0] / 2.0, room[0] / 2.0, -room[1] / 2.0, room[1] / 2.0), 0.0)
        if against_a_wall:
            y = math.copysign(room[1] / 2.0 - piece.half[1], y)
        if in_the_way:
            share = uniform(stream, 0.2, 0.8)
            x = load[0] + share * (mark[0] - load[0])
            y = load[1] + share * (mark[1] - load[1])
        piece.position[0], piece.position[1] = x, y
        clear_of_ends = min(gap_from_above(piece, load), gap_from_above(piece, mark)) > WORKING_SPACE
        if clear_of_ends and _fits(piece, obstacles, room):
            piece.present = True
            return


@jit
def _is_a_journey(ends: tuple[Place, Place], obstacles: Obstacles, room: Array) -> bool:
    """Whether the ends are far apart and, if there are walls, one of them is in the straight way."""
    load, mark = ends
    blocked = not obstacles[0].present
    for j in range(WALL_PIECES):
        blocked |= _is_wall(j) and obstacles[j].present and crosses(obstacles[j], load, mark, 0.0)
    return blocked and separation(load, mark) >= LEAST_CARRY * room[0]


@jit
def _mirror(obstacles: Obstacles, load: Array, mark: Array, flip: Array) -> None:
    for axis in range(2):
        load[axis] *= flip[axis]
        mark[axis] *= flip[axis]
        for piece in obstacles:
            piece.position[axis] *= flip[axis]
            piece.sine *= flip[axis]


@jit
def _close_gaps(obstacles: Obstacles) -> int:
    """Move the pieces and the people to the front, which halves the work of a step. Returns how many they are."""
    count = 0
    for j in range(len(obstacles)):
        if obstacles[j].present or obstacles[j].person:
            obstacles[count] = obstacles[j]
            count += 1
    for spare in obstacles[count:]:
        spare.present = False
        spare.person = True  # people come last
    return count


@jit
def draw_building(obstacles: Obstacles, load: Array, mark: Array, plan: Building, world: World) -> bool:
    """Draw a building, and set `world.room` to its size. False if it must be drawn again.

    Whether a vehicle has a route through it is for the caller to check.

    Args:
        obstacles: `Building.most_obstacles` absent ones, which become the walls and the furniture, and then
            those of the generated people.
        load: It is set to the point of a surface on which the load rests, in m.
        mark: It is set to a point on another surface, in m.
        plan: The config's `building`.
        world: The episode's.
    """
    stream = world.stream
    world.room[0] = _draw(stream, plan.length)
    world.room[1] = _draw(stream, plan.width)
    first_room, last_room = _divide(obstacles, plan, world)

    surfaces = uniform(stream, 0.0, 3.0)  # floor to table, table to table, or table to floor
    placed = _add_end(load, obstacles[WALL_PIECES], surfaces >= 1.0, first_room, obstacles, world)
    placed &= _add_end(mark, obstacles[WALL_PIECES + 1], surfaces < 2.0, last_room, obstacles, world)

    ends = (load[0], load[1]), (mark[0], mark[1])
    one_room = not obstacles[0].present
    if not (placed and _is_a_journey(ends, obstacles, world.room)):
        return False
    index = WALL_PIECES + 2
    for kind, counts in ((SHELF, plan.shelves), (PILLAR, plan.pillars), (TABLE, plan.tables)):
        for i in range(_draw_count(stream, counts)):
            _add_furniture(obstacles[index + i], kind, one_room and i == 0, ends, obstacles, world)
        index += int(counts[1])
    _mirror(obstacles, load, mark, world.flip)
    world.n_obstacles = _close_gaps(obstacles)
    return True
