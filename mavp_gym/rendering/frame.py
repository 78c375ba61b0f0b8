"""One picture of an episode: a view in space, with views from above and from the side."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from PIL import Image, ImageDraw

from mavp_gym.config import EnvConfig
from mavp_gym.rendering import palette
from mavp_gym.rendering.cables import cable_curve
from mavp_gym.rendering.canvas import Canvas
from mavp_gym.rendering.onboard import draw_camera
from mavp_gym.rendering.solids import (
    ROTORS,
    SQUARE,
    Solid,
    circle,
    floor_size,
    keep_out_zones,
    obstacles,
    outer_walls,
    people,
    room_solid,
    window,
)
from mavp_gym.sim.snapshot import Snapshot
from mavp_gym.vehicles.geometry import Airframe, Gripper, Load, bodies_of, cables_of

WIDTH = 768
HEIGHT = 432
SIDEBAR = 256
# In a larger room these follow the drone.
NEAR_VIEW = (8.0, 6.0, 4.0)  # m
SIDE_VIEW = (4.5, 4.5, 3.2)  # m

Plan = Mapping[str, np.ndarray]  # `quad_position` and `load_position`, n x 3 each


def draw_frame(
    snapshot: Snapshot,
    config: EnvConfig,
    trail: Sequence[Snapshot] = (),
    plan: Plan | None = None,
    caption: str = "",
) -> np.ndarray:
    """An RGB image, HEIGHT x WIDTH x 3, and then any camera's picture. `trail` holds earlier snapshots."""
    room = room_solid(snapshot.room)
    middle = (snapshot.quad_position + snapshot.cable_end) / 2
    space = Canvas((WIDTH - SIDEBAR, HEIGHT), window(room, middle, NEAR_VIEW), 38, 25)
    above = Canvas((SIDEBAR, HEIGHT // 2), room, 0, 90)
    side = Canvas((SIDEBAR, HEIGHT // 2), window(room, middle, SIDE_VIEW), 0, 0)
    zones = keep_out_zones(snapshot, config)
    solids = obstacles(snapshot, room)
    for canvas, section in ((space, None), (above, 2), (side, 1)):
        _draw_room(canvas, snapshot)
        _draw_keep_out(canvas, snapshot, config, zones, canvas is side)
        if canvas is space:
            _draw_shadows(canvas, snapshot)
        _draw_contents(canvas, snapshot, config, solids, section, trail, plan)
    space.label([f"{snapshot.time:.2f} s   ", caption], palette.INK, 14)
    above.label(["from above"], palette.FAINT, 11)
    side.label(["from the side"], palette.FAINT, 11)

    image = Image.new("RGB", (WIDTH, HEIGHT))
    edge = WIDTH - SIDEBAR
    for canvas, corner in ((space, (0, 0)), (above, (edge, 0)), (side, (edge, HEIGHT // 2))):
        image.paste(canvas.finish(), corner)
    for border in ((edge, 0, edge, HEIGHT), (edge, HEIGHT // 2, WIDTH, HEIGHT // 2)):
        ImageDraw.Draw(image).line(border, palette.GRID)
    panels = [image, draw_camera(snapshot, HEIGHT)] if snapshot.camera else [image]
    return np.hstack([np.asarray(panel) for panel in panels])


def _draw_room(canvas: Canvas, snapshot: Snapshot) -> None:
    room = room_solid(snapshot.room)
    (x, y, height) = room.high
    corners = room.footprint()[[0, 1, 2, 3, 0]]
    floor = np.c_[corners, np.zeros(5)]
    ceiling = np.c_[corners, np.full(5, height)]
    canvas.polygon(np.c_[SQUARE * floor_size(snapshot) / 2, np.zeros(4)], palette.OUTER_FLOOR)
    canvas.polygon(floor, palette.FLOOR)
    spacing = math.ceil(max(x, y) / 20)  # a metre, in any room up to 40 m
    for line in range(-int(x // spacing) * spacing, int(x) + 1, spacing):
        canvas.line(np.array([[line, -y, 0], [line, y, 0]]), palette.GRID, 0.5)
    for line in range(-int(y // spacing) * spacing, int(y) + 1, spacing):
        canvas.line(np.array([[-x, line, 0], [x, line, 0]]), palette.GRID, 0.5)
    for edge in (ceiling, *np.stack([floor, ceiling], axis=1)):
        canvas.line(edge, palette.GRID, 0.7)
    canvas.line(floor, palette.FAINT)
    for wall in outer_walls(snapshot, 1e3 * canvas.towards):
        canvas.solid(wall, palette.OBSTACLE, 200 if canvas.towards[2] > 0.99 else 45)


def _draw_keep_out(
    canvas: Canvas, snapshot: Snapshot, config: EnvConfig, zones: Sequence[np.ndarray], from_the_side: bool
) -> None:
    """From the side, those that the drone is in line with reach from the floor to the ceiling."""
    for zone in zones:
        (west, south, _) = zone.min(axis=0)
        (east, north, _) = zone.max(axis=0)
        reach = config.vehicle.quad_radius
        y = snapshot.quad_position[1]
        top = snapshot.room[2]
        if not from_the_side:
            canvas.polygon(zone, palette.KEEP_OUT, 45)
            canvas.line(zone, palette.KEEP_OUT, 0.8, 170)
        elif south - reach < y < north + reach:
            canvas.polygon(
                np.array([[west, y, 0], [east, y, 0], [east, y, top], [west, y, top]]), palette.KEEP_OUT, 35
            )


def _draw_shadows(canvas: Canvas, snapshot: Snapshot) -> None:
    """They tell height from distance, which a parallel projection confuses."""
    for body in bodies_of(snapshot.geometry).values():
        if not isinstance(body, Gripper):
            canvas.polygon(body.position * [1, 1, 0] + body.radius * circle(16), palette.INK, 50)
    canvas.polygon(snapshot.goal * [1, 1, 0] + 0.15 * circle(16), palette.GOAL, 50)
    canvas.line(np.array([snapshot.goal, snapshot.goal * [1, 1, 0]]), palette.GOAL, 0.7, 110)


def _draw_contents(
    canvas: Canvas,
    snapshot: Snapshot,
    config: EnvConfig,
    solids: Sequence[Solid],
    section: int | None,
    trail: Sequence[Snapshot],
    plan: Plan | None,
) -> None:
    """From back to front. In a section, what the drone is not level with is faint, so that gaps show."""
    room = room_solid(snapshot.room)
    quad = snapshot.quad_position
    layers: list[tuple[float, Callable[[], None]]] = [
        (1e-6, functools.partial(_draw_flight, canvas, snapshot, config, trail, plan))
    ]

    def depth(solid: Solid) -> float:
        return float((np.clip(quad, *solid.bounds) - quad) @ canvas.towards)

    for solid in solids:
        roof = np.prod((solid.high - solid.low)[:2]) > 0.5 * snapshot.room[0] * snapshot.room[1]
        faint = roof if section is None else not solid.spans(quad, section)
        alpha = 25 if faint else 95 if section is None else 200
        layers.append((depth(solid), functools.partial(canvas.solid, solid, palette.OBSTACLE, alpha)))
    for person in people(snapshot):
        centre = person.centre
        near = (
            room.spans(centre, 0) and room.spans(centre, 1) and (section != 1 or abs(centre[1] - quad[1]) < 1)
        )
        layers.append((depth(person), functools.partial(_draw_person, canvas, person, 215 if near else 45)))
    for _, draw in sorted(layers, key=lambda layer: layer[0]):
        draw()


def _draw_person(canvas: Canvas, person: Solid, alpha: int) -> None:
    head = min(0.14, (person.high - person.low).min() / 3)
    canvas.solid(Solid("cylinder", person.low, person.high - [0, 0, 2 * head]), palette.PERSON, alpha)
    canvas.ball(
        np.r_[person.centre[:2], person.high[2] - head], head, palette.shade(palette.PERSON, 1.15), alpha
    )


def _draw_flight(
    canvas: Canvas, snapshot: Snapshot, config: EnvConfig, trail: Sequence[Snapshot], plan: Plan | None
) -> None:
    for marker in snapshot.markers:
        canvas.ball(marker, 0, palette.GOAL, 170, least=1 if len(snapshot.markers) > 20 else 3)
    canvas.ball(snapshot.goal, getattr(config, "goal_radius", 0.1), palette.GOAL, 80, least=4)
    canvas.ball(snapshot.goal, 0, palette.GOAL, least=2)
    for body, flown, planned in (
        ("load_position", palette.LOAD, palette.LOAD_PLAN),
        ("quad_position", palette.QUAD, palette.PLAN),
    ):
        canvas.line(np.array([getattr(past, body) for past in (*trail, snapshot)]), flown, 1, 150)
        if plan and body in plan:
            canvas.line(plan[body], planned, 2)
    for cable in cables_of(snapshot.geometry).values():
        canvas.line(cable_curve(snapshot.geometry, cable), palette.INK, 1.2)
    for part in snapshot.geometry.values():
        if isinstance(part, Load):
            canvas.ball(part.position, part.radius, palette.LOAD, least=2.5)
    for part in snapshot.geometry.values():
        if isinstance(part, Airframe):
            _draw_airframe(canvas, part)


def _draw_airframe(canvas: Canvas, airframe: Airframe) -> None:
    quad = airframe.position
    rotation = airframe.rotation
    radius = airframe.radius
    for hub in 0.64 * radius * ROTORS:
        canvas.line(np.array([quad, quad + rotation @ hub]), palette.INK, 2)
        rotor = quad + (hub + 0.36 * radius * circle(12) + [0, 0, 0.15 * radius]) @ rotation.T
        canvas.polygon(rotor, palette.QUAD, 150)
        canvas.line(rotor, palette.QUAD, 1.2)
    canvas.ball(quad, 0.22 * radius, palette.INK, least=2)
