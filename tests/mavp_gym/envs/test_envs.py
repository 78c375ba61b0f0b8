"""What every environment promises."""

import copy
import pickle
import random
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode

import mavp_gym
from mavp_gym.sim.seeds import TRAINING_START, training_seeds

BEBOP_IDS = mavp_gym.env_ids()[:8]


def random_actions(env, count, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, (count, *env.action_space.shape))


def rollout(env, seed, steps=15):
    return np.array(
        [env.reset(seed=seed)[0], *(env.step(action)[0] for action in random_actions(env, steps))]
    )


def test_gymnasium_and_sb3_accept_it(env_id):
    from stable_baselines3.common.env_checker import check_env as sb3_check

    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        check_env(gym.make(env_id).unwrapped, skip_render_check=True)
        sb3_check(gym.make(env_id))


def test_a_batch_gives_the_single_environments_episodes(env_id):
    single = gym.make(env_id)
    batch = gym.make_vec(env_id, 3)
    observations = [batch.reset(seed=10)[0]]
    observations += [batch.step(np.tile(0.1 * action, (3, 1)))[0] for action in random_actions(single, 5)]
    alone = [
        single.reset(seed=12)[0],
        *(single.step(0.1 * action)[0] for action in random_actions(single, 5)),
    ]
    assert np.array_equal(np.array(observations)[:, 2], alone)
    assert not np.array_equal(observations[0][0], observations[0][1])


@pytest.mark.parametrize("factor", [0.5, 2])
def test_zero_action_hovers_with_the_loads_mass_halved_or_doubled(env_id, factor):
    vehicle = {"load_mass": factor * gym.make(env_id).unwrapped.config.vehicle.load_mass}
    if env_id == "MAVPTeam-v0":  # it flies near the limit of its thrust
        vehicle["max_thrust"] = 1.0
    env = gym.make(env_id, vehicle=vehicle, initial_swing_deg=0).unwrapped
    # It is zero, unless the load begins on a surface and the drone carries only itself.
    hover = env.layout.view(env.reset(seed=0)[0])["recent_actions"][0]
    assert env.task.load_may_rest or not hover.any()
    start = env.snapshot()
    while env.snapshot().time < 1:
        env.step(hover)
    assert env.snapshot().quad_position == pytest.approx(start.quad_position, abs=1e-6)
    assert env.snapshot().load_position == pytest.approx(start.load_position, abs=1e-6)


def test_a_load_that_cannot_be_lifted_is_refused(env_id):
    with pytest.raises(mavp_gym.ConfigError, match="cannot lift this load"):
        gym.make(env_id, vehicle={"load_mass": 5})


def test_all_bebop_environments_share_one_layout():
    assert len({repr(gym.make(name).unwrapped.layout) for name in BEBOP_IDS}) == 1


def test_the_observation_shows_the_nearest_obstacles_in_range():
    env = gym.make("MAVPCrowd-v0", n_humans=30).unwrapped
    for seed in range(20):
        slots = env.layout.view(env.reset(seed=seed)[0])["obstacles"]
        state = env.snapshot()
        ranges = np.linalg.norm(
            np.maximum(np.abs(state.humans - state.quad_position) - [0.2, 0.2, 0.9], 0), axis=1
        )
        nearest = [i for i in np.argsort(ranges) if ranges[i] <= 3.5][:8]
        assert slots["present"].tolist() == [1] * len(nearest) + [0] * (8 - len(nearest))
        assert slots["position"][: len(nearest)] == pytest.approx(state.humans[nearest], abs=1e-5)
        assert slots["velocity"][: len(nearest)] == pytest.approx(state.human_velocities[nearest], abs=1e-5)


def test_success_is_a_stay_of_half_a_second_timed_from_its_start():
    env = gym.make("MAVPHumans-v0", n_humans=0)
    env.reset(seed=0, options={"quad_position": [0, 0, 1.2], "goal": [0, 0, 1.5]})
    steps = [env.step([0, 0, 0.2]) for _ in range(40)]
    arrival = next(i for i, step in enumerate(steps) if step[4]["error"] < 0.2)
    assert [step[2] for step in steps[: arrival + 11]] == [False] * (arrival + 10) + [True]
    assert steps[arrival + 10][4]["is_success"]
    assert steps[arrival + 10][4]["time_to_goal"] == pytest.approx(0.05 * (arrival + 1))


def test_the_load_leaving_the_room_ends_the_episode_and_time_only_truncates_it():
    env = gym.make("MAVPHumans-v0", n_humans=0)
    env.reset(seed=0, options={"quad_position": [0, 0, 1.0]})
    while not (step := env.step([0, 0, -1]))[2]:
        pass
    assert step[4]["out_of_bounds"] and env.unwrapped.snapshot().quad_position[2] > 0.6
    env.reset(seed=0)
    assert [env.step([0, 0, 0])[2:4] for _ in range(300)] == [(False, False)] * 299 + [(False, True)]


def test_reset_clears_lag_filters_and_wind(env_id, imperfect):
    used = gym.make(env_id, **imperfect)
    rollout(used, 5)
    assert np.array_equal(rollout(used, 1), rollout(gym.make(env_id, **imperfect), 1))


def test_people_and_wind_do_not_depend_on_the_policy(env_id, imperfect):
    worlds = []
    for push in (0.0, 0.3):
        env = gym.make(env_id, **imperfect).unwrapped
        env.reset(seed=3)
        for _ in range(100):
            env.step(np.full(env.action_space.shape, push))
        worlds.append(np.r_[env.snapshot().humans.ravel(), env.snapshot().wind])
    assert np.array_equal(*worlds)


def test_global_random_state_is_untouched(env_id, imperfect):
    before = random.getstate(), pickle.dumps(np.random.get_state())  # noqa: NPY002
    env = gym.make(env_id, **imperfect)
    rollout(env, 0)
    env.reset()
    assert before == (random.getstate(), pickle.dumps(np.random.get_state()))  # noqa: NPY002


def test_unseeded_episodes_follow_from_the_last_seed_and_stay_in_the_training_range(humans):
    chains = []
    for _ in range(2):
        humans.reset(seed=4)
        chains.append([(humans.reset(), humans.unwrapped.snapshot().seed)[1] for _ in range(50)])
    assert chains[0] == chains[1] and len(set(chains[0])) == 50 and min(chains[0]) >= TRAINING_START


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_continues_identically(env_id, imperfect, clone):
    env = gym.make(env_id, **imperfect)
    rollout(env, 2)
    twin = clone(env)
    ours = [env.step(action)[0] for action in random_actions(env, 10, seed=1)]
    assert np.array_equal(ours, [twin.step(action)[0] for action in random_actions(env, 10, seed=1)])


@pytest.mark.parametrize("make", [gym.make, lambda name: gym.make_vec(name, 4)])
def test_what_was_returned_never_changes(env_id, make):
    env = make(env_id)
    kept = [env.reset(seed=0), env.step(random_actions(env, 1)[0]), env.unwrapped.snapshot().quad_position]
    before = pickle.dumps(kept)
    rollout(env, 1)
    assert pickle.dumps(kept) == before
    with pytest.raises(ValueError, match="read-only"):
        kept[2][0] = 1


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_autoreset_matches_gymnasiums_own_vector_env(env_id, mode):
    ours = gym.make_vec(env_id, 4, autoreset_mode=mode, time_limit=1.2)
    theirs = gym.make_vec(env_id, 4, "sync", vector_kwargs={"autoreset_mode": mode}, time_limit=1.2)
    assert ours.metadata["autoreset_mode"] is mode
    assert np.array_equal(ours.reset(seed=0)[0], theirs.reset(seed=0)[0])
    endings = 0
    for action in random_actions(ours, 100) - np.array([[0], [0], [0.5], [1]]):
        (*mine, my_info) = ours.step(action)
        (*other, other_info) = theirs.step(action)
        assert all(np.array_equal(a, b) for a, b in zip(mine, other, strict=True))
        assert np.array_equal(my_info["clearance"], other_info["clearance"])
        endings += (mine[2] | mine[3]).sum()
        for row in np.flatnonzero(other_info.get("_final_obs", [])):
            assert np.array_equal(my_info["final_obs"][row], other_info["final_obs"][row])
            assert my_info["final_info"]["cost"][row] == other_info["final_info"]["cost"][row]
    assert endings >= 8


def test_the_sb3_adapter_hands_over_each_last_observation(env_id):
    from mavp_gym.agents import make_vec_env

    venv = make_vec_env(env_id, 1, seed=5, time_limit=0.2)
    single = gym.make(env_id, time_limit=0.2)
    assert np.array_equal(venv.reset()[0], single.reset(seed=training_seeds(5, 1)[0])[0])
    endings = 0
    for action in 0.1 * random_actions(single, 16):
        (observation,), _, (done,), (info,) = venv.step(action[None])
        expected, _, terminated, truncated, _ = single.step(action)
        assert (done, info["TimeLimit.truncated"]) == (terminated or truncated, truncated)
        if done:
            assert np.array_equal(info["terminal_observation"], expected)
            expected = single.reset()[0]
            endings = endings + 1
        assert np.array_equal(observation, expected)
    assert endings >= 2


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere there always is a display")
def test_a_window_without_a_display_can_be_caught(env_id, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    with pytest.raises((RuntimeError, ImportError), match="rgb_array"):
        gym.make(env_id, render_mode="human").reset(seed=0)


def test_pybullet_weighs_what_the_config_says_and_closes_twice_in_silence(env_id, capfd):
    env = gym.make(env_id, backend="pybullet").unwrapped
    rollout(env, 0, steps=1)
    import pybullet  # only now, since its own first import prints

    rig = env.simulator.bullet.world.drone.rig
    assert pybullet.getDynamicsInfo(rig.airframe.id, -1, rig.client)[0] == env.config.vehicle.quad_mass
    env.close()
    env.close()
    assert not pybullet.isConnected(rig.client) and capfd.readouterr().out == ""


def test_a_bad_action_is_named_and_changes_nothing(env_id):
    env = gym.make(env_id)
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    rest = [0] * (env.action_space.shape[0] - 3)
    for action, cause in [
        ([0, np.nan, 0, *rest], "finite"),
        ([*rest, 0, 0, np.inf], "finite"),
        ([0, 0, *rest], "shape"),
        ([[0, 0, 0, *rest]], "shape"),
        (0, "shape"),
        ("up", "numbers"),
        (None, "numbers"),
    ]:
        with pytest.raises(ValueError, match=cause):
            env.step(action)
    clipped = np.array([1, -1, 0.5, *rest], np.float32)
    assert np.array_equal(env.step([5, -7, 0.5, *rest])[0], twin.step(clipped)[0])


def test_a_bad_action_in_a_batch_names_its_row_and_steps_no_other():
    envs = gym.make_vec("MAVPHumans-v0", 3)
    envs.reset(seed=0)
    with pytest.raises(ValueError, match="environment 2"):
        envs.step([[0, 0, 0], [0, 0, 0], [0, np.nan, 0]])
    assert envs.snapshot(0).time == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"quad_position": [9, 0, 1]}, "outside the room"),
        ({"quad_position": [0, 0, 0.5]}, "under the floor"),
        ({"goal": [0, 0, 5]}, "outside the room"),
        ({"goal": [0, np.nan, 1]}, "finite"),
        ({"gaol": [0, 0, 1]}, "no option 'gaol'"),
        ({"quad_position": [0, 0, 1.3]}, "start is not clear"),
        ({"goal": [0, 0, 1.3]}, "goal is not reachable"),
    ],
)
def test_a_bad_reset_is_named_and_the_episode_goes_on(options, cause):
    env = gym.make("MAVPPillar-v0", config="potdar-pillar")
    rollout(env, 0)
    twin = copy.deepcopy(env)
    with pytest.raises(ValueError, match=cause):
        env.reset(seed=1, options=options)
    assert np.array_equal(env.step([1, 0, 0])[0], twin.step([1, 0, 0])[0])
    assert np.array_equal(env.reset()[0], twin.reset()[0])


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"n_human": 3}, "unknown key 'n_human'. Did you mean 'n_humans'"),
        ({"config": {"vehicle": {"mass": 1}}}, "vehicle: unknown key 'mass'"),
        ({"vehicle": {"quad_mass": -1}}, "vehicle.quad_mass: .*greater than 0"),
        ({"vehicle": {"cable_length": float("nan")}}, "cable_length: .*finite"),
        ({"start": [7, 0, 1]}, "start .* is outside the room"),
        ({"vehicle": {"load_drag": 0.3}, "wind": {"speed": 5}}, "load_drag is too large"),
        ({"n_humans": -1}, "n_humans"),
        ({"lag": True}, "lag takes a number"),
        ({"wind": 2}, "wind: Input should be a mapping"),
        ({"reward": {"crash": 1e308}}, "reward.crash"),
        (
            {"boxes": [{"center": [0, 0, 1], "size": [1, 1, 1], "sway": [1, 0, 0], "sway_period": 0.01}]},
            "m/s",
        ),
        ({"lag": 5}, "lag .* limit"),
        ({"randomize": {"colour": 0.1}}, "randomize: 'colour'"),
        ({"sensing": "psychic"}, "sensing"),
        ({"config": "no-such-file.yaml"}, "Cannot read"),
        ({"config": {"format_version": 2}}, "format_version is 2"),
        ({"fps": True}, "fps takes a number, or null"),
        ({"conditions": "field", "control_period": 0.01}, "lag is up to 0.15 s under conditions=field"),
    ],
)
def test_a_bad_config_is_named(keywords, cause):
    with pytest.raises(mavp_gym.ConfigError, match=cause):
        gym.make("MAVPHumans-v0", **keywords)


@pytest.mark.parametrize(
    ("name", "unused", "words", "used"),
    [
        ("Humans", {"noise": {"position": 0.05}}, "noise has no effect", {"conditions": "sensing"}),
        ("Humans", {"cold_start": True}, "cold_start has no effect", {"sensing": "estimated"}),
        ("Humans", {"lag_spread": 0.5}, "without a lag", {"lag": 0.1}),
        ("Crowd", {"fps": 10}, "without tracks", {"fps": None}),
        ("Delivery", {"randomize": {}}, "load_mass, cable_length to 0", {"randomize": {"load_mass": 0}}),
        ("Pillar", {"boxes": {}}, "pillar to None", {"boxes": {"pillar": None}}),
    ],
)
def test_a_keyword_that_changes_nothing_is_refused(name, unused, words, used):
    env_id = f"MAVP{name}-v0"
    with pytest.raises(mavp_gym.ConfigError, match=words):
        gym.make(env_id, **unused)
    gym.make(env_id, **unused | used)
    gym.make(env_id, config=unused)  # a file may serve several conditions


@pytest.mark.parametrize("boxes", [[], {"pillar": None}, [{"center": [0, 1, 1], "size": [0.2, 0.2, 2]}]])
def test_a_saved_config_does_not_get_back_the_obstacles_that_were_removed(boxes):
    config = gym.make("MAVPPillar-v0", boxes=boxes).unwrapped.config
    assert "pillar" not in config.boxes
    assert gym.make("MAVPPillar-v0", config=config.model_dump()).unwrapped.config == config


def test_a_named_box_joins_those_of_an_earlier_list():
    box = {"center": [0, 1, 1], "size": [0.2, 0.2, 2]}
    env = gym.make("MAVPPillar-v0", config={"boxes": [box]}, boxes={"table": box})
    assert list(env.unwrapped.config.boxes) == ["0", "table"]


def test_yaml_numbers_are_decimal_and_an_empty_file_is_no_config(tmp_path):
    path = tmp_path / "scene.yaml"
    path.write_text("time_limit: 030\nlag: 1e-1")
    config = gym.make("MAVPHumans-v0", config=path).unwrapped.config
    assert (config.time_limit, config.lag) == (30, 0.1)
    for text, cause in [("time_limit: 1:30", "time_limit: .*'1:30'"), ("\n", "is empty")]:
        path.write_text(text)
        with pytest.raises(mavp_gym.ConfigError, match=cause):
            gym.make("MAVPHumans-v0", config=path)


@pytest.mark.parametrize(("encoding", "word"), [("cp1252", "café"), ("cp1250", "Ťapka"), ("cp932", "表示")])
def test_yaml_in_a_code_page_is_read(tmp_path, encoding, word):
    path = tmp_path / "scene.yaml"
    path.write_bytes(
        f"# {word}\ntime_limit: 7  # {word}\nwalkers:\n  {word}: {{path: [[0, 1]]}}".encode(encoding)
    )
    config = gym.make("MAVPHumans-v0", config=path).unwrapped.config
    assert (config.time_limit, len(config.walkers)) == (7, 1)


def test_a_list_of_configs_is_laid_in_order(tmp_path):
    room = tmp_path / "room.yaml"
    room.write_text("room: [8, 4, 3]\ntime_limit: 9\nlag: 0.3\nvehicle: {load_mass: 0.02}")
    fitted = {"time_limit": 7, "vehicle": {"quad_mass": 0.6}}
    env = gym.make("MAVPHumans-v0", config=[room, fitted]).unwrapped
    room.unlink()
    env.configure(n_humans=1)
    assert (env.config.room, env.config.time_limit, env.config.lag) == ((8, 4, 3), 7, 0.3)
    assert (env.config.vehicle.load_mass, env.config.vehicle.quad_mass) == (0.02, 0.6)


def test_conditions_go_just_under_the_config_that_names_them():
    def lag(*layers):
        return gym.make("MAVPHumans-v0", config=layers).unwrapped.config.lag

    assert lag({"lag": 0.3}, {"conditions": "sensing"}) == 0.1
    assert lag({"conditions": "sensing"}, {"lag": 0.3}) == 0.3
    assert lag({"lag": 0.3, "lag_is_measured": True}, {"lag": 0}, {"conditions": "sensing"}) == 0.1
    with pytest.raises(mavp_gym.ConfigError, match="is for 'sensing'"):
        lag({"conditions": "sensing"}, {"conditions": "shifted"})


@pytest.mark.parametrize(
    ("lag", "conditions", "lags"),
    [
        (0.2, "field", [0.15, 0.25]),
        (0.02, "field", [0, 0.04]),
        (0, "field", [0, 0]),
        (0.2, "sensing", [0.2, 0.2]),
    ],
)
def test_conditions_keep_a_measured_lag(lag, conditions, lags):
    layers = [{"lag": lag, "lag_is_measured": True}, {"room": [8, 4, 3]}]
    config = gym.make("MAVPHumans-v0", config=layers, conditions=conditions).unwrapped.config
    assert config.lag * (1 + config.lag_spread * np.array([-1, 1])) == pytest.approx(lags)
    assert gym.make("MAVPHumans-v0", config=config.model_dump()).unwrapped.config == config


def test_a_whole_config_may_be_given_as_keywords():
    config = gym.make("MAVPPillar-v0").unwrapped.config
    assert gym.make("MAVPPillar-v0", **config.model_dump()).unwrapped.config == config


def test_a_wide_swing_never_starts_outside_the_room():
    envs = gym.make_vec("MAVPHumans-v0", 300, initial_swing_deg=60)
    loads = envs.layout.view(envs.reset(seed=0)[0])["load_position"]
    assert 2.9 < np.abs(loads[:, 0]).max() <= 3 and np.abs(loads[:, 1]).max() <= 1.5


def test_crashing_never_beats_waiting_however_long_the_limit():
    env = gym.make("MAVPHumans-v0", n_humans=0, time_limit=120)
    returns = []
    for climb in (0, -1):
        env.reset(seed=0)
        returns.append(0.0)
        while not any((step := env.step([0, 0, climb]))[2:4]):
            returns[-1] += step[1]
        returns[-1] += step[1]
    assert returns[0] > returns[1] + 30


def test_a_moved_box_is_not_mirrored():
    envs = gym.make_vec("MAVPPillar-v0", 8, boxes={"pillar": {"center": [1, 0.8, 1.5], "jitter": [0, 0, 0]}})
    envs.reset(seed=0)
    assert {tuple(envs.snapshot(i).boxes[0]) for i in range(8)} == {(1, 0.8, 1.5)}


def test_randomisation_that_could_ground_the_drone_is_refused():
    with pytest.raises(mavp_gym.ConfigError, match="randomize, at its extremes"):
        gym.make("MAVPTracking-v0", randomize={"max_thrust": 0.7})
