"""`sensing="vision"` as users meet it."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest

import mavp_gym
from mavp_gym import ConfigError
from mavp_gym.evaluation import record_flight
from mavp_gym.experts import make_expert
from mavp_gym.rendering.frame import WIDTH
from mavp_gym.rendering.onboard import FEATURE, ROUNDEL
from mavp_gym.vision.config import ImuNoise

pytest.importorskip("cv2")

ID = "MAVPTracking-v0"
ACTIONS = np.random.default_rng(0).uniform(-0.1, 0.1, (12, 4))


def make(**keywords):
    if keywords.get("backend") == "pybullet":
        pytest.importorskip("pybullet")
    return gym.make(ID, **{"sensing": "vision"} | keywords).unwrapped


def steps(env, actions=ACTIONS):
    return np.array([env.step(action)[0] for action in actions])


def fly(seed=0, **keywords):
    """The expert's flight, and its `info` as columns."""
    env = make(**keywords)
    flight = record_flight(env, make_expert(env), seed)
    return flight, {key: np.array([info[key] for info in flight.infos]) for key in flight.infos[0]}


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["native", "pybullet"])
def test_the_expert_tracks_a_random_path_on_vision(backend):
    flight, info = fly(backend=backend, time_limit=4)
    assert flight.outcome == "success"
    assert flight.record["error"] < 0.04
    assert not info["degraded"].any()
    assert info["tracked_features"].min() > 15


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "flags"),
    [("dropped_frames", {"frame_dropped", "odometry_lost"}), ("covered_load", set())],
)
def test_half_a_second_of_a_fault_is_flagged_and_flown_through(fault, flags):
    flight, info = fly(time_limit=3, vision={fault: [1.5, 2]})
    during = (np.arange(1, 121) >= 60) & (np.arange(1, 121) < 80)
    assert flight.outcome == "success"
    assert (info["roundel_found"] == ~during).all()
    assert info["degraded"][during].all()
    assert info["degraded"].sum() <= 21
    assert {key for key in ("frame_dropped", "odometry_lost") if info[key][during].all()} == flags


@pytest.mark.slow
def test_a_blank_floor_is_flagged_and_leaves_the_drone_to_its_imu():
    flight, info = fly(time_limit=3, vision={"floor_contrast": 0})
    assert (info["odometry_lost"] & info["degraded"] & info["roundel_found"]).all()
    assert 0.1 < flight.record["final_error"] < 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "vision",
    [{}, {"image_noise": 50, "imu": dict.fromkeys(ImuNoise.model_fields, 1)}, {"dropped_frames": [0, 5]}],
)
def test_tumbling_through_the_floor_gives_no_nan(vision):
    env = make(vision=vision, control_period=0.1)
    env.reset(seed=0)
    assert np.isfinite(steps(env, np.random.default_rng(0).uniform(-1, 1, (80, 4)))).all()


def test_without_images_the_observation_cannot_tell_hidden_states_apart():
    """The IMU would feel a swing, but it has given no sample yet."""
    env = make(vision={"dropped_frames": [0, 1]})
    hidden = {"swing_deg": [9, 0], "quad_velocity": [1, 0, 0]}
    observation, info = env.reset(seed=0)
    np.testing.assert_array_equal(env.reset(seed=0, options=hidden)[0], observation)
    assert (info["in_view"], env.layout.view(observation)["in_view"]) == (1, 0)


def test_the_load_is_observed_in_view_only_inside_the_cone():
    env = make()
    for swing, inside in ((20, 1), (23.8, 0)):
        observation, info = env.reset(seed=0, options={"swing_deg": [swing, 0]})
        assert info["roundel_found"]
        assert env.layout.view(observation)["in_view"] == info["in_view"] == inside


def test_sensing_leaves_the_rest_of_a_seeds_episode_as_it_was():
    envs = [make(sensing=sensing, conditions="shifted") for sensing in ("exact", "vision")]
    for env in envs:
        env.reset(seed=4)
    exact, seen = map(steps, envs)
    np.testing.assert_array_equal(*(env.snapshot().state for env in envs))
    own = envs[0].layout["recent_actions"].start
    np.testing.assert_array_equal(exact[:, own:], seen[:, own:])
    assert (exact[:, :own] != seen[:, :own]).all()


@pytest.mark.parametrize("backend", ["native", "pybullet"])
def test_a_seed_a_copy_and_a_pickle_all_repeat_the_episode(backend):
    env = make(backend=backend, conditions="field")
    env.reset(seed=1)
    first = steps(env)
    picture = env.snapshot().camera.picture()
    env.reset(seed=2)
    assert not np.array_equal(steps(env), first)
    env.reset(seed=1)
    steps(env, ACTIONS[:5])
    with pytest.raises(ValueError, match="finite"):
        env.step([np.nan] * 4)
    for each in (copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env):
        np.testing.assert_array_equal(steps(each, ACTIONS[5:]), first[5:])
        np.testing.assert_array_equal(each.snapshot().camera.picture(), picture)


@pytest.mark.parametrize(("mode", "threads"), [("NextStep", 1), ("SameStep", 2)])
def test_a_batch_flies_like_single_environments_across_resets_and_configs(mode, threads):
    keywords = {"sensing": "vision", "time_limit": 0.1}
    ours = gym.make_vec(ID, 3, autoreset_mode=mode, threads=threads, **keywords)
    singles = gym.vector.SyncVectorEnv([lambda: make(**keywords)] * 3, autoreset_mode=mode)
    results = []
    for envs in (ours, singles):
        results.append([envs.reset(seed=5)[0]])
        envs.set_attr("vision.floor_contrast", [1.0, 0.0, 0.5])
        for step, action in enumerate(ACTIONS):
            observations, *_, info = envs.step(np.tile(action, (3, 1)))
            results[-1] += [observations, info["tracked_features"]]
            if step == 1:
                results[-1].append(envs.reset(options={"reset_mask": np.array([True, False, False])})[0])
        assert info["odometry_lost"].tolist() == [False, True, False]
    for pair in zip(*results, strict=True):
        np.testing.assert_array_equal(*pair)


@pytest.mark.parametrize("conditions", ["sensing", "shifted", "field"])
def test_conditions_keep_vision_and_a_saved_config_reads_back(conditions):
    config = make(conditions=conditions, vision={"covered_load": [[1, 2], [3, 4]]}).config
    assert config.sensing == "vision"
    assert gym.make(ID, config=config.model_dump(mode="json")).unwrapped.config == config
    assert (
        gym.make(ID, config={"sensing": "Vision"}, conditions=conditions).unwrapped.config.sensing == "vision"
    )


def test_other_configs_are_stored_as_they_were():
    assert "vision" not in make(sensing="exact").config.model_dump(mode="json", serialize_as_any=True)


@pytest.mark.parametrize("other", [name for name in mavp_gym.env_ids() if name != ID])
def test_other_environments_refuse_vision(other):
    with pytest.raises(ConfigError, match=f"only {ID}"):
        gym.make(other, sensing="vision")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"sensing": "estimated", "vision": {"image_noise": 5}}, "vision has no effect"),
        ({"noise": {"drift": 0.1}}, "noise.drift has no effect"),
        ({"control_period": 0.2}, "0.1 s or less"),
        ({"vehicle": {"camera_half_angle_deg": 85}}, "pixels wide"),
        ({"vehicle": {"focal_length": 100}}, "roundel's radius"),
        ({"vision": {"dropped_frames": [2, 1]}}, "must end after"),
        ({"vision": {"dropped_frames": [160, 180]}}, "dropped_frames has no effect from 160 to 180 s"),
        ({"vision": {"covered_load": [[1, 2], [4.01, 4.025]]}}, "covered_load has no effect from 4.01"),
        ({"vision": {"covered_load": True}}, "covered_load"),
    ],
)
def test_settings_that_cannot_take_effect_are_refused(keywords, message):
    with pytest.raises(ConfigError, match=message):
        make(**keywords)


def test_a_rendered_frame_shows_the_features_and_the_roundel_where_they_are():
    env = make(render_mode="rgb_array", vision={"dropped_frames": [0.02, 1]})
    env.reset(seed=0)
    panel = env.render()[26 : 26 + 288, WIDTH:]
    frame = env.snapshot().camera
    for colour, pixels in ((ROUNDEL, frame.roundel[None]), (FEATURE, frame.features)):
        marked = np.argwhere((panel == colour).all(axis=-1))[:, ::-1]
        assert marked.mean(axis=0) == pytest.approx(pixels.mean(axis=0), abs=2)
    env.step(ACTIONS[0])
    assert not (env.render()[:, WIDTH:] == FEATURE).all(axis=-1).any()
