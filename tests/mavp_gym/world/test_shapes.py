"""Turned boxes, cylinders and people of their own sizes, on an id whose observation has only boxes."""

import gymnasium as gym
import numpy as np
import pytest

import mavp_gym
from mavp_gym.rendering.solids import floor_size, keep_out_zones, obstacles, outer_walls, room_solid
from tests.mavp_gym.world.plain_geometry import corners, from_above, to_obstacles

SCENE = {
    "room": [8, 8, 4],
    "n_humans": 0,
    "start": {"low": [-2, -2, 1], "high": [2, 2, 3]},
    "goal": [3.5, 3.5, 2],
    "mirror": [True, True],
    "boxes": {"shelf": {"center": [1, 0.5, 0.8], "size": [2.4, 0.3, 1.6], "heading_deg": 215}},
    "cylinders": {"stool": {"center": [-1, -1, 0.5], "radius": 0.4, "height": 1}},
}


@pytest.mark.parametrize("backend", ["native", "pybullet"])
def test_clearance_is_that_of_plain_geometry(backend):
    if backend == "pybullet":
        pytest.importorskip("pybullet")
    env = gym.make(
        "MAVPHumans-v0", **SCENE, initial_swing_deg=0, backend=backend, control_period=0.01
    ).unwrapped
    vehicle = env.config.vehicle
    for seed in range(40):
        env.reset(seed=seed)
        found = env.step([0, 0, 0])[4]["clearance"]
        now = env.snapshot()
        expected = min(
            to_obstacles(now.quad_position[None], now, vehicle.quad_radius, vehicle.quad_half_height).min(),
            to_obstacles(now.load_position[None], now).min() - vehicle.load_radius,
            to_obstacles(np.linspace(now.quad_position, now.load_position, 200), now).min() - 0.002,
        )
        assert found == pytest.approx(expected, abs=3e-3)


def test_a_mirrored_box_is_the_mirror_image_and_is_observed_as_the_box_that_bounds_it():
    env = gym.make("MAVPHumans-v0", **SCENE, detection_range=20).unwrapped
    placed = corners([1, 0.5], [2.4, 0.3], np.radians(215))
    flips = set()
    for seed in range(16):
        slots = env.layout.view(env.reset(seed=seed)[0])["obstacles"][:2]
        now = env.snapshot()
        x, y = np.sign(now.boxes[0, :2])
        flips.add((x, y))
        expected = x * placed.real + 1j * y * placed.imag
        found = corners(now.boxes[0], now.box_sizes[0], now.box_headings[0])
        assert np.sort(found) == pytest.approx(np.sort(expected))
        drawn = obstacles(now, room_solid(now.room))[0].footprint() @ [1, 1j]
        assert np.sort(drawn) == pytest.approx(np.sort(expected))
        sizes = sorted(slots["size"].tolist())
        assert sizes[0] == pytest.approx([0.8, 0.8, 1])
        assert sizes[1] == pytest.approx([np.ptp(placed.real), np.ptp(placed.imag), 1.6])
    assert len(flips) == 4


def test_each_person_has_their_own_size_and_is_observed_as_the_largest():
    people = {"shape": "cylinder", "size": [0.6, 0.6, 2], "size_drop": [0.5, 0.25]}
    child = {"path": [[0, 1]], "size": [0.25, 0.25, 1.1]}
    keywords = {"people": people, "walkers": [child], "n_humans": 5, "min_humans": 3, "keep_out": 0.2}
    env = gym.make("MAVPHumans-v0", **keywords, detection_range=20).unwrapped
    sizes = []
    for seed in range(30):
        slots = env.layout.view(env.reset(seed=seed)[0])["obstacles"]
        now = env.snapshot()
        assert now.human_sizes[0] == pytest.approx(child["size"])
        assert now.humans[:, 2] == pytest.approx(now.human_sizes[:, 2] / 2)
        assert (slots["size"][slots["present"] > 0] == np.float32(people["size"])).all()
        assert np.linalg.norm(keep_out_zones(now, env.config)[0] - [0, 1, 0], axis=1) == pytest.approx(0.325)
        sizes.append(now.human_sizes[1:])
    assert set(map(len, sizes)) == {3, 4, 5}
    assert np.vstack(sizes).min(axis=0) == pytest.approx([0.3, 0.3, 1.5], abs=0.03)
    assert np.vstack(sizes).max(axis=0) == pytest.approx([0.6, 0.6, 2], abs=0.03)


def test_reactive_people_stay_out_of_the_furniture_on_a_released_id():
    keywords = SCENE | {"n_humans": 6, "people": {"reactive": True, "area": [7, 7]}}
    envs = gym.make_vec("MAVPHumans-v0", 8, **keywords, autoreset_mode="Disabled")
    envs.reset(seed=0)
    for _ in range(60):
        for _ in range(5):
            envs.step(np.zeros((8, 3)))
        for now in map(envs.snapshot, range(8)):
            assert from_above(now.humans, now).min() > 0.2 * np.sqrt(2)


def test_pictures_have_walls_only_where_people_do_not_cross_them():
    for reactive in (False, True):
        env = gym.make("MAVPDelivery-v0", people={"reactive": reactive}).unwrapped
        env.reset(seed=0)
        now = env.snapshot()
        assert len(outer_walls(now, np.zeros(3))) == 4 * reactive
        assert (np.abs(now.humans[:, :2]) < floor_size(now) / 2).all()
        assert (np.abs(now.humans[:, 1]) < 1.5).all() == reactive


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"walkers": [{"path": [[0, 1]], "size": [0.5, 0.4, 1.8]}]}, "raise people.size"),
        ({"people": {"shape": "cylinder", "size": [0.4, 0.5, 1.8]}}, "diameter twice"),
        ({"min_humans": 5}, "exceeds n_humans"),
        ({"people": {"give_way_chance": 1}}, "no effect without people.reactive"),
        (SCENE | {"people": {"reactive": True}, "walkers": [{"path": [[1, -2], [1, 2]]}]}, "through 'shelf'"),
    ],
)
def test_what_would_be_wrong_is_refused(keywords, message):
    with pytest.raises(mavp_gym.ConfigError, match=message):
        gym.make("MAVPHumans-v0", **keywords)
