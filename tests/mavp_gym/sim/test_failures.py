"""What `info` and the records say of a failure, against the true state. And the options for safe RL."""

import json

import gymnasium as gym
import numpy as np
import pytest

from mavp_gym import ConfigError
from mavp_gym.evaluation import episode_scores, evaluate, list_failures, record_flight, run_episodes
from mavp_gym.experts import make_expert
from mavp_gym.rendering.crash import locate

# The drone hangs still at (-2, 0, 1.5), with the load about 0.8 m below it.
SCENE = {
    "n_humans": 0,
    "start": [-2, 0, 1.5],
    "goal": [2, 0, 1.5],
    "initial_swing_deg": 0,
    "mirror": [False] * 2,
}
FORWARDS = [0.3, 0, 0]
SHELF = {"center": [0, 0, 1.6], "size": [0.2, 1, 0.6]}
STEP = {"center": [0, 0, 0.4], "size": [0.2, 1, 0.8]}
ROD = {"center": [0, 0, 1.1], "size": [0.05, 1, 0.05]}
BYSTANDER = {"walkers": {"ada": {"path": [[0, 0.6]], "speed": 0}}, "boxes": [STEP | {"center": [2, -1, 0.4]}]}
CASES = [
    (
        {"boxes": {"step": STEP | {"center": [2, 1, 0.4]}, "top shelf": SHELF}},
        FORWARDS,
        "collision",
        "drone",
        "top shelf",
    ),
    ({"boxes": [STEP]}, FORWARDS, "collision", "load", "box 0"),
    ({"boxes": {"rod": ROD}}, FORWARDS, "collision", "cable", "rod"),
    ({"solid_room": True}, [0, 0, 1], "collision", "drone", "ceiling"),
    ({"solid_room": True}, [0, 0.3, 0], "collision", "drone", "south wall"),
    ({}, [0, 0, -1], "out of bounds", "load", "floor"),
    ({}, [0, 0, 1], "out of bounds", "drone", "ceiling"),
    (BYSTANDER | {"keep_out": 0.3}, FORWARDS, "keep-out breach", "drone", "ada"),
    (BYSTANDER | {"speed_limit": {"base": 0.2}}, FORWARDS, "speed limit", "drone", "ada"),
]


class Steady:
    def __init__(self, action, vectorized=False):
        self.action = np.array(action, float)
        self.vectorized = vectorized

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.broadcast_to(self.action, (*observation.shape[:-1], len(self.action))), state


def fly(env, action, seed=0):
    """The reward and the `info` of each step."""
    env.reset(seed=seed)
    steps = []
    while True:
        _, reward, terminated, truncated, info = env.step(action)
        steps.append(info | {"reward": reward})
        if terminated or truncated:
            return steps


@pytest.mark.parametrize("backend", ["native", "pybullet"])
@pytest.mark.parametrize(("scene", "action", "cause", "part", "hit"), CASES)
def test_info_names_the_part_and_what_it_hit(scene, action, cause, part, hit, backend):
    env = gym.make("MAVPHumans-v0", **SCENE | scene, backend=backend)
    *earlier, last = fly(env, action)
    now = env.unwrapped.snapshot()
    speeds = {"drone": np.linalg.norm(now.quad_velocity), "load": np.linalg.norm(now.load_velocity)}
    speed = speeds.get(part, max(speeds.values()))
    expected = {"time": now.time, "cause": cause, "part": part, "hit": hit, "speed": pytest.approx(speed)}
    assert last["failure"] == expected
    assert not any("failure" in info for info in earlier)


def test_the_speed_is_that_of_the_impact_however_long_the_step():
    speeds = [
        fly(gym.make("MAVPHumans-v0", **SCENE, boxes=[SHELF], control_period=period), FORWARDS)[-1][
            "failure"
        ]["speed"]
        for period in (0.05, 1.0)
    ]
    assert speeds[1] == pytest.approx(speeds[0])


def test_a_success_has_no_failure_and_a_timeout_hits_nothing():
    env = gym.make("MAVPHumans-v0", **SCENE | {"goal": [-2, 0, 1.5]})
    assert "failure" not in fly(env, [0, 0, 0])[-1]
    env = gym.make("MAVPHumans-v0", **SCENE, time_limit=1)
    fly(env, [0, 0, -1])  # nothing of this crash may be left
    nothing = dict.fromkeys(("part", "hit", "speed"))
    assert fly(env, [0, 0, 0])[-1]["failure"] == {"time": 1.0, "cause": "timeout", **nothing}


@pytest.mark.parametrize(
    ("name", "keywords", "action", "cause"),
    [
        ("Circle", {"n_humans": 0}, [0, 0, 0], "error too large"),
        ("Throw", {}, [0, 0, 0, 0, 1], "missed the target"),
        ("Tracking", {}, [0, 0, 0, 0], "error too large"),
    ],
)
def test_a_task_names_its_own_failures(name, keywords, action, cause):
    failure = fly(gym.make(f"MAVP{name}-v0", **keywords), action)[-1]["failure"]
    assert (failure["cause"], failure["part"]) == (cause, None)


@pytest.mark.parametrize("backend", ["native", "pybullet"])
@pytest.mark.parametrize(("pitch", "cause"), [(0, "hard touch-down"), (0.15, "misplaced touch-down")])
def test_couriers_touch_downs(pitch, cause, backend):
    bench = {"center": [0, 0, 0.25], "size": [3, 1, 0.5]}
    env = gym.make(
        "MAVPCourier-v0", boxes={"bench": bench}, start=[-1, 0, 0.5], goal=[3, 2, 0], backend=backend
    )
    env.reset(seed=0)
    lifted = False
    ended = False
    while not ended:
        before = env.unwrapped.snapshot()
        lifted |= before.load_position[2] > 0.9
        *_, ended, _, info = env.step([pitch * lifted, 0, -0.15 if lifted else 0.05])
    failure = info["failure"]
    assert (failure["cause"], failure["part"], failure["hit"]) == (cause, "load", "bench")
    assert failure["speed"] == pytest.approx(-before.load_velocity[2], abs=0.25)


def test_a_generated_buildings_obstacles_are_named_by_their_kind():
    envs = gym.make_vec("MAVPCourier-v0", 400, retrim=True, speed_limit={"base": 1.5})
    seen = envs.unwrapped.layout.view(envs.reset(seed=0)[0])
    random = np.random.default_rng(0)
    heights = random.uniform(1, 2.8, 400)
    tilts = random.uniform(-0.2, 0.2, (400, 2))
    sizes = {"wall": (3, 3), "pillar": (3, 3), "lintel": (0.6, 0.9), "table": (0.7, 0.8), "shelf": (1.9, 2.3)}
    found = set()
    for _ in range(300):
        climb = 0.3 * (heights - seen["quad_position"][:, 2] - seen["quad_velocity"][:, 2])
        observations, *_, info = envs.step(np.c_[tilts * (seen["time"] > 2)[:, None], climb])
        seen = envs.unwrapped.layout.view(observations)
        for row in np.flatnonzero(info.get("_failure", [])):
            cause, part, hit = (info["failure"][key][row] for key in ("cause", "part", "hit"))
            assert hit == "person" or cause not in ("keep-out breach", "speed limit")
            found.add(hit)
            if hit in sizes and part != "cable":
                now = envs.unwrapped.snapshot(row)
                nearest = locate(now, {"cause": cause, "part": part, "hit": hit})[1]
                assert sizes[hit][0] - 1e-9 <= (nearest.high - nearest.low)[2] <= sizes[hit][1] + 1e-9
                assert (nearest.shape == "cylinder") == (hit == "pillar")
    assert found >= {*sizes, "person"}


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_batch_reports_failures_as_gymnasiums_own_does(mode):
    scene = SCENE | {"boxes": {"shelf": SHELF}, "time_limit": 4}
    ours = gym.make_vec("MAVPHumans-v0", 3, autoreset_mode=mode, **scene)
    theirs = gym.make_vec("MAVPHumans-v0", 3, "sync", vector_kwargs={"autoreset_mode": mode}, **scene)
    causes = set()
    for envs in (ours, theirs):
        envs.reset(seed=0)
    for _ in range(85):
        mine, other = (envs.step(np.array([FORWARDS, [0, 0, -1], [0, 0, 0]]))[4] for envs in (ours, theirs))
        mine, other = (info.get("final_info", info) for info in (mine, other))
        assert ("failure" in mine) == ("failure" in other)
        for row in np.flatnonzero(other.get("_failure", [])):
            assert np.array_equal(mine["_failure"], other["_failure"])
            for key in ("time", "cause", "part", "hit"):
                assert mine["failure"][key][row] == other["failure"][key][row]
            causes.add(mine["failure"]["cause"][row])
    assert causes == {"collision", "out of bounds", "timeout"}


def test_each_row_uses_the_names_of_its_own_config_in_sb3_too():
    from mavp_gym.agents import make_vec_env

    venv = make_vec_env("MAVPHumans-v0", 2, seed=0, **SCENE)
    for row, name in enumerate(("left", "right")):
        venv.set_attr("boxes", {name: SHELF}, row)
    venv.reset()
    done = [False]
    while not done[0]:
        _, _, done, infos = venv.step(np.array([FORWARDS] * 2))
    assert [info["failure"]["hit"] for info in infos] == ["left", "right"]


def test_results_list_the_failures_of_info_in_a_batch_too():
    name = "a shelf with a name that is longer than most"
    env = gym.make("MAVPHumans-v0", boxes={name: SHELF | {"size": [0.2, 3, 2]}})
    expected = [{"seed": seed, **fly(env, FORWARDS, seed)[-1]["failure"]} for seed in range(70)]
    assert {name, "person"} <= {failure["hit"] for failure in expected}
    assert list_failures(run_episodes(env, Steady(FORWARDS, vectorized=True), range(70))) == expected
    assert json.loads(json.dumps(evaluate(env, Steady(FORWARDS), range(5))["failures"])) == expected[:5]


def test_an_episode_can_go_on_after_a_breach_and_is_still_unsafe():
    scene = SCENE | BYSTANDER | {"keep_out": 0.3}
    blind = make_expert(gym.make("MAVPHumans-v0", **scene), name="straight")
    ended = record_flight(gym.make("MAVPHumans-v0", **scene), blind, 0)
    env = gym.make("MAVPHumans-v0", **scene, terminate_on_breach=False)
    flight = record_flight(env, blind, 0)
    quads = flight.series("quad_position")[1:]
    gaps = np.linalg.norm(np.maximum(np.abs(quads[:, :2] - [0, 0.6]) - 0.2, 0), axis=1)
    inside = (gaps < 0.3 + env.unwrapped.config.vehicle.quad_radius).sum()
    costs = [info["cost"] for info in flight.infos]
    assert 3 < inside <= sum(costs) <= inside + 2 and costs[-1] == 0
    assert costs.index(1) == len(ended.infos) - 1
    last = flight.infos[-1]
    assert last["reward_success"] > 0 and not last["is_success"]
    assert not any(info["reward_crash"] for info in flight.infos)
    episodes = run_episodes(env, blind, [0])
    assert episodes["breach"][0] and episode_scores(episodes, env)[0] == -4
    assert list_failures(episodes) == list_failures(np.array([ended.record]))


def test_going_on_is_refused_without_a_rule_to_break():
    with pytest.raises(ConfigError, match="terminate_on_breach has no effect"):
        gym.make("MAVPHumans-v0", terminate_on_breach=False)


def test_rough_commands_cost_their_total_variation():
    env = gym.make("MAVPHumans-v0", **SCENE, reward={"roughness": 2})
    free = gym.make("MAVPHumans-v0", **SCENE)
    actions = np.random.default_rng(0).uniform(-1, 1, (10, 3))
    for each in (env, free):
        each.reset(seed=0)
    paid = [free.step(action)[1] - env.step(action)[1] for action in actions]
    assert paid == pytest.approx([0, *2 * np.abs(np.diff(actions, axis=0)).mean(axis=1)])


def test_the_cost_of_a_near_miss_warns_of_the_speed_limit():
    steps = fly(gym.make("MAVPHumans-v0", **SCENE | BYSTANDER, speed_limit={"base": 0.2}), FORWARDS)
    info = steps[-2]
    assert 0 < info["speed_margin"] < 0.3 < info["clearance"]
    assert info["reward_near_miss"] == pytest.approx(-0.05 * (1 - info["speed_margin"] / 0.3) ** 2)
