"""The keep-out zones and the solid room, against plain geometry."""

import gymnasium as gym
import numpy as np
import pytest

import mavp_gym

HALL = {"n_humans": 0, "room": [40, 40, 10], "start": [0, 0, 5], "goal": [15, 15, 3]}
THIN = {"size": [0.04, 0.04, 1.8]}
TURN = np.linspace(0, 2 * np.pi, 360)
RIM = np.c_[np.cos(TURN), np.sin(TURN)]


def horizontal_gap(state):
    """By brute force, from points all round the outlines of the hull, the load and the cable to people's boxes."""
    quad = state.quad_position[:2]
    load = state.load_position[:2]
    points = np.r_[quad + 0.19 * RIM, load + 0.05 * RIM, np.linspace(quad, load, 100)]
    return np.linalg.norm(np.maximum(np.abs(points[:, None] - state.humans[:, :2]) - 0.02, 0), axis=2).min()


def test_a_breach_is_found_in_the_step_in_which_a_finely_sampled_flight_has_it():
    random = np.random.default_rng(0)
    endings = []
    for seed in range(16):
        heading = random.uniform(0, 2 * np.pi)
        speed = random.uniform(3, 10)
        along = np.array([np.cos(heading), np.sin(heading)])
        across = np.array([-np.sin(heading), np.cos(heading)])
        path = [0.9 * speed * side * along + (0.25 + seed / 32) * across for side in (-1.2, 1)]
        scene = HALL | {
            "walkers": [{"path": np.array(path) - 0.5 * along, "speed": speed}],
            "people": THIN,
            "initial_swing_deg": 50,
        }
        coarse = gym.make("MAVPHumans-v0", **scene, keep_out=0.15).unwrapped
        fine = gym.make("MAVPHumans-v0", **scene, control_period=0.002).unwrapped
        coarse.reset(seed=seed)
        # The fair start may draw again, so the fine flight is given the same state.
        fine.reset(seed=seed)
        fine.simulator.episodes["state"] = coarse.simulator.episodes["state"]
        for _ in range(28):
            action = random.uniform(-0.5, 0.5, 3)
            before = coarse.snapshot()
            least = np.inf
            *_, terminated, _, info = coarse.step(action)
            near = info["keep_out_clearance"] < 0.6
            for _ in range(25):
                fine.step(action)
                least = min(least, horizontal_gap(fine.snapshot())) if near else least
            least = min(least, horizontal_gap(before), horizontal_gap(fine.snapshot()))
            if abs(least - 0.15) > 0.004:  # the sweep is along the chord of each step
                assert info["breach"] == terminated == (least < 0.15)
            if terminated:
                break
        endings.append(terminated)
    assert 3 < sum(endings) < len(endings) - 3


@pytest.mark.parametrize(("beside", "breach"), [(0.355, True), (0.365, False)])
def test_a_zone_that_is_crossed_between_two_steps_counts(beside, breach):
    runner = {"path": [[-20.25, beside], [20, beside]], "speed": 10}  # 0.25 m to either side at two steps
    env = gym.make(
        "MAVPHumans-v0", **HALL, walkers=[runner], people=THIN, keep_out=0.15, initial_swing_deg=0
    ).unwrapped
    env.reset(seed=0)
    steps = [(env.step(np.zeros(3))[4]["breach"], horizontal_gap(env.snapshot())) for _ in range(41)]
    assert min(gap for _, gap in steps) > 0.2
    assert [found for found, _ in steps] == [False] * 40 + [breach]


@pytest.mark.parametrize("backend", ["native", "pybullet"])
def test_passing_over_a_head_is_unsafe_only_with_a_keep_out(backend):
    if backend == "pybullet":
        pytest.importorskip("pybullet")
    for keep_out in (None, 0.15):
        walkers = [{"path": [[3, 0], [-9, 0]], "speed": 1}]
        env = gym.make(
            "MAVPHumans-v0",
            **HALL,
            walkers=walkers,
            keep_out=keep_out,
            backend=backend,
            time_limit=4,
            initial_swing_deg=0,
        )
        env.reset(seed=0)
        ended = False
        while not ended:
            _, reward, *ends, info = env.step(np.zeros(3))
            ended = any(ends)
        assert not info["collision"]
        assert info["breach"] == info["cost"] == (reward < -30) == (keep_out is not None)
    assert env.unwrapped.snapshot().time == pytest.approx(2.5)  # the first step after 3 - 0.2 - 0.15 - 0.19 s


@pytest.mark.parametrize(
    ("action", "body", "axis", "limit"),
    [([0, 0, 0.3], "quad", 2, 2.52), ([0, 0, -0.3], "load", 2, 0.05), ([0, -0.1, 0], "quad", 1, 1.31)],
)
def test_a_hull_that_touches_a_solid_room_has_collided(action, body, axis, limit):
    env = gym.make("MAVPHumans-v0", n_humans=0, start=[0, 0, 1.5], solid_room=True).unwrapped
    env.reset(seed=0)
    places = []
    terminated = False
    while not terminated:
        _, _, terminated, _, info = env.step(action)
        places.append(getattr(env.snapshot(), f"{body}_position")[axis])
    assert info["collision"] and not info["out_of_bounds"]
    assert (places[-2] - limit) * (places[-1] - limit) < 0


def test_every_environment_can_switch_both_rules_on(env_id):
    def fall(**rules):
        env = gym.make(env_id, boxes=None, n_humans=0, walkers=None, **rules)
        terminated = False
        env.reset(seed=0)
        while not terminated:
            _, _, terminated, _, info = env.step(np.where(sinking, -0.3, 0))
        return env.unwrapped.snapshot().load_position[2], info["collision"]

    sinking = [
        name.startswith(("climb", "thrust", "front", "rear"))
        for name in gym.make(env_id).unwrapped.task.vehicle.actions
    ]
    (solid, touched) = fall(solid_room=True, keep_out=0.1)
    (plain, _) = fall()
    assert touched and solid >= plain


@pytest.mark.parametrize("name", ["MAVPDelivery-v0", "MAVPDeliveryCrowd-v0"])
def test_nobody_reaches_a_drone_that_waits_at_its_start_for_a_second_and_a_half(name):
    envs = gym.make_vec(name, 200, initial_swing_deg=0)
    envs.reset(seed=0)
    ended = [envs.step(np.zeros((200, 3)))[2].any() for _ in range(80)]
    assert not any(ended[:30]) and any(ended[30:])


def standing(*places):
    return [{"path": [place]} for place in places]


def doorway(height=2.6):
    """A wall across the room, with an opening 1 m wide in its middle."""
    return [{"center": [0, y, height / 2], "size": [0.2, 1, height]} for y in (-1, 1)]


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"goal": [2.5, 0, 0.5], "walkers": standing([2.4, 0.1])}, "keep-out zones .* cover the goal"),
        ({"start": [-2.5, 0, 1.5], "walkers": standing([-2.1, 0])}, "cover the start"),
        ({"walkers": standing([0, -0.9], [0, 0], [0, 0.9])}, "close the way"),
        ({"walkers": standing([0, 0]), "boxes": doorway()}, r"and the boxes \(0, 1\) close the way"),
        ({"keep_out": 8}, "keep_out"),
        ({"start": [-2.5, 0, 1.5], "walkers": [{"path": [[-1.9, 0], [-3, 0]]}]}, "no fair start"),
        ({"room": [6, 3, 1.95]}, "0.9 m of cable, puts the drone .* ceiling"),
        ({"goal": [2.9, 0, 0.5]}, "puts the drone 0.09 m through a wall"),
        ({"vehicle": {"cable_length": 1.3}}, "under the floor"),
        ({"vehicle": {"load_mass": 0.3}, "randomize": {"load_mass": 0.9}}, "cannot lift"),
    ],
)
def test_an_impossible_scene_is_refused_with_its_cause(keywords, cause):
    with pytest.raises(mavp_gym.ConfigError, match=cause):
        gym.make("MAVPDelivery-v0", **keywords).reset(seed=0)


@pytest.mark.parametrize(
    "scene",
    [
        {"walkers": standing([0, -0.9], [0, 0], [1.5, 0.9])},
        {"walkers": standing([1.3, 0]), "boxes": doorway()},
        {"walkers": standing([0, 0]), "boxes": doorway(height=1)},
    ],
)
def test_standing_people_who_leave_a_way_are_accepted(scene):
    gym.make("MAVPDelivery-v0", **scene).reset(seed=0)


def test_true_and_false_switch_the_keep_out_and_are_not_distances():
    def margin(name, **keywords):
        return gym.make(f"MAVP{name}-v0", **keywords).unwrapped.config.keep_out

    assert margin("Humans", keep_out=True) == margin("Delivery")
    assert margin("Delivery", keep_out=False) is None
    assert [margin("Delivery", keep_out=metres) for metres in (0, 1)] == [0, 1]
