"""Collision geometry, people and scenes."""

import gymnasium as gym
import numpy as np
import pytest

import mavp_gym

EMPTY = {"n_humans": 0, "room": [40, 40, 10], "start": [-3, 0, 3], "goal": [15, 15, 3]}


def sampled_clearance(state):
    """By brute force: the least distance from points all over the vehicle's surface to the boxes."""
    turn = np.linspace(0, 2 * np.pi, 720)
    rims = [np.c_[r * np.cos(turn), r * np.sin(turn), np.full(720, z)] for r, z in CYLINDER]
    cable = np.linspace(state.quad_position, state.load_position, 1000)
    points = np.r_[state.quad_position + np.concatenate(rims), cable, [state.load_position]]
    radii = np.r_[np.zeros(len(points) - 1001), np.full(1000, 0.002), 0.05]
    beyond = np.maximum(np.abs(points[:, None] - state.boxes) - state.box_sizes / 2, 0)
    return (np.linalg.norm(beyond, axis=2).min(axis=1) - radii).min()


CYLINDER = [(0.19, z) for z in np.linspace(-0.08, 0.08, 9)] + [
    (r, z) for r in np.linspace(0, 0.18, 10) for z in (-0.08, 0.08)
]


def test_clearance_agrees_with_dense_sampling():
    boxes = [
        {"center": [-3, 0, 2.7], "size": size, "jitter": [0.9, 0.9, 0.7]}
        for size in ([0.05, 0.6, 0.05], [0.3, 0.2, 0.4])
    ]
    env = gym.make("MAVPHumans-v0", **EMPTY, boxes=boxes, initial_swing_deg=80).unwrapped
    for seed in range(60):
        clearance = env.reset(seed=seed)[1]["clearance"]
        assert clearance == pytest.approx(sampled_clearance(env.snapshot()), abs=1e-3)


@pytest.mark.parametrize(("height", "hit"), [(2.6, True), (1.5, False)])
def test_a_wire_that_only_the_cable_crosses_between_two_steps_is_hit(height, hit):
    for x in np.linspace(3, 3.2, 7):
        wire = {"center": [x, 0, height], "size": [0.001, 5, 0.001]}
        env = gym.make("MAVPHumans-v0", **EMPTY, boxes=[wire])
        env.reset(seed=0, options={"quad_position": [-3, 0, 3]})
        assert any(env.step([1, 0, 0])[4]["collision"] for _ in range(90)) == hit


@pytest.fixture(scope="module")
def crowd():
    """Positions and velocities (time, episode, person, xy), and the goals."""
    envs = gym.make_vec("MAVPHumans-v0", 50, autoreset_mode="Disabled")
    envs.reset(seed=0)
    frames = []
    for _ in range(300):
        envs.step(np.zeros((50, 3)))
        frames.append(envs.simulator.obstacles.copy())
    people = np.array(frames)
    return (
        people["position"][..., :2],
        people["velocity"][..., :2],
        envs.simulator.episodes["goal"][:, None, :2],
    )


def test_people_walk_at_human_speeds_with_bounded_acceleration(crowd):
    positions, velocities, _ = crowd
    speeds = np.linalg.norm(velocities, axis=-1)
    assert speeds.max() <= 1.45 + 1e-9 and speeds[speeds > 0.3].mean() == pytest.approx(0.8, abs=0.05)
    assert 0.01 < (speeds < 0.1).mean() < 0.1
    assert np.linalg.norm(np.diff(velocities, axis=0), axis=-1).max() <= 1.5 * 0.05 + 1e-9
    assert np.diff(positions, axis=0) == pytest.approx(0.05 * velocities[1:])


def test_people_come_and_go_avoid_each_other_and_keep_off_the_goal(crowd):
    positions, velocities, goals = crowd
    assert 0.5 < (np.abs(positions[..., 1]) < 1.5).mean() < 0.9
    apart = np.abs(positions[:, :, :, None] - positions[:, :, None]).max(axis=-1) + 9 * np.eye(4)
    assert (apart.min(axis=-1) < 0.4).mean() < 0.003
    standing = np.linalg.norm(velocities, axis=-1) < 0.1
    assert (standing & (np.linalg.norm(positions - goals, axis=-1) < 0.6)).mean() < 1e-4


def test_humans_episodes_go_either_way_with_up_to_ten_degrees_of_swing():
    envs = gym.make_vec("MAVPHumans-v0", 400)
    observations, info = envs.reset(seed=0)
    seen = envs.layout.view(observations)
    assert (seen["quad_position"][:, 0] * seen["goal"][:, 0] < -5).all()
    assert 0.4 < (seen["goal"][:, 0] > 0).mean() < 0.6
    assert 9.5 < np.degrees(info["swing"].max()) <= 10


@pytest.mark.parametrize(
    ("name", "width", "height"), [("MAVPHighBar-v0", 3.0, 0.85), ("MAVPOpening-v0", 0.7, 0.7)]
)
def test_the_gap_is_the_only_way_through(name, width, height):
    env = gym.make(name).unwrapped
    y, z = np.meshgrid(np.arange(-1.4975, 1.5, 0.005), np.arange(0.0025, 2.6, 0.005))
    for seed in range(5):
        env.reset(seed=seed)
        state = env.snapshot()
        plane = np.stack([np.full_like(y, state.boxes[0, 0]), y, z], axis=-1)
        free = ~(np.abs(plane[:, :, None] - state.boxes) <= state.box_sizes / 2).all(axis=-1).any(axis=-1)
        assert (np.ptp(y[free]), np.ptp(z[free])) == pytest.approx((width, height), abs=0.011)


def test_the_bar_can_move():
    env = gym.make("MAVPHighBar-v0", config="moving-bar").unwrapped
    env.reset(seed=0)
    tops = [
        (env.step([0, 0, 0]), env.snapshot().boxes[0, 2] + env.snapshot().box_sizes[0, 2] / 2)[1]
        for _ in range(120)
    ]
    assert (min(tops), max(tops)) == pytest.approx((0.85, 1.05), abs=1e-3)


SCENE = """
room: [10, 6, 3]
start: [-4, 1, 1.5]
goal: [4, -1, 1.5]
n_humans: 0
boxes:
  - {center: [1, 0, 1], size: [0.5, 1, 2]}
walkers:
  - {path: [[0, -2], [0, 2]], speed: 1.0, loop: true}
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_scene_in_yaml_is_where_its_author_put_it(tmp_path, encoding):
    path = tmp_path / "scene.yaml"
    path.write_bytes(SCENE.replace("room", "Room").replace("\n", "\r\n").encode(encoding))
    env = gym.make("MAVPHumans-v0", config=path).unwrapped
    for seed in range(6):
        env.reset(seed=seed)
        state = env.snapshot()
        assert [state.quad_position.tolist(), state.goal.tolist(), *state.boxes.tolist()] == [
            [-4, 1, 1.5],
            [4, -1, 1.5],
            [1, 0, 1],
        ]
    walked = [(env.step([0, 0, 0]), env.snapshot().humans[0, 1])[1] for _ in range(200)]
    assert walked[19::60] == pytest.approx([-1, 2, -1, 0])


def test_generated_people_walk_round_boxes():
    envs = gym.make_vec("MAVPSlalom-v0", 30, n_humans=2, autoreset_mode="Disabled")
    envs.reset(seed=0)
    inside = []
    for _ in range(300):
        envs.step(np.zeros((30, 3)))
        boxes = envs.simulator.obstacles[:, :3]
        people = envs.simulator.obstacles[:, 3:]
        offsets = np.abs(people["position"][:, :, None] - boxes["position"][:, None])
        inside.append((offsets < boxes["half"][:, None]).all(axis=-1).any(axis=-1))
    assert np.mean(inside) < 0.01


def test_more_people_than_fit_are_refused():
    with pytest.raises(mavp_gym.ConfigError, match="no room for all the people"):
        gym.make("MAVPHumans-v0", n_humans=150).reset(seed=0)


@pytest.mark.parametrize("path", [[[1, 2]], [[1, 2], [5, 5]]])
def test_a_walker_with_no_speed_stands_at_the_first_point(path):
    walker = {"path": path, "speed": 0, "loop": True, "speed_jitter": 0.5}
    env = gym.make("MAVPHumans-v0", **EMPTY, walkers=[walker]).unwrapped
    env.reset(seed=0)
    for _ in range(20):
        env.step([0, 0, 0])
    assert env.snapshot().humans.tolist() == [[1, 2, 0.9]] and not env.snapshot().human_velocities.any()
    with pytest.raises(mavp_gym.ConfigError, match=r"standing walkers .* cover the goal"):
        gym.make("MAVPHumans-v0", **EMPTY | {"goal": [1, 2, 3]}, walkers=[walker], keep_out=1)
