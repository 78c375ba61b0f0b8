"""Changing config keys between episodes, on every kind of environment and through the libraries' wrappers."""

import copy
import functools
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import TimeAwareObservation
from stable_baselines3.common import env_util
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

from mavp_gym import ConfigError
from mavp_gym.agents import make_vec_env
from mavp_gym.evaluation import run_episodes
from mavp_gym.experts import SafetyFilter, make_expert

HUMANS = "MAVPHumans-v0"
EASY = {"n_humans": 0, "time_limit": 0.2}  # 4 steps
HARD = {"n_humans": 7, "control_period": 0.1, "time_limit": 0.3, "wind": {"speed": 2}, "room": [7, 4, 3]}
make_easy = functools.partial(gym.make, HUMANS, **EASY)
SB3_KINDS = {
    "native": lambda: VecNormalize(make_vec_env(HUMANS, 2, **EASY)),
    "dummy": lambda: DummyVecEnv([make_easy] * 2),
    "monitored": lambda: env_util.make_vec_env(make_easy, 2),
    "subprocess": lambda: SubprocVecEnv([make_easy] * 2, start_method="fork"),
}


def hover(env):
    return np.zeros(env.action_space.shape, np.float32)


def episode(env, seed):
    """The observations and rewards of a hover, and its last flags."""
    rows = [np.r_[env.reset(seed=seed)[0], 0]]
    while True:
        observation, reward, *flags, _ = env.step(hover(env))
        rows.append(np.r_[observation, reward])
        if any(flags):
            return np.array(rows), flags


@pytest.mark.parametrize("kind", SB3_KINDS)
def test_sb3s_set_attr_applies_from_the_next_episode(kind):
    make_easy().reset()  # so that forked workers find the kernels loaded
    venv = SB3_KINDS[kind]()
    venv.reset()
    venv.set_attr("n_humans", 4, indices=1)
    assert venv.get_attr("n_humans") == [0, 4]
    people = []
    for _ in range(5):
        venv.step(np.zeros((2, 3), np.float32))
        people.append([len(snapshot.humans) for snapshot in venv.env_method("snapshot")])
    assert people == [[0, 0]] * 3 + [[0, 4]] * 2
    venv.env_method("set_wrapper_attr", "n_humans", 2)
    venv.reset()
    assert [len(snapshot.humans) for snapshot in venv.env_method("snapshot")] == [2, 2]
    assert venv.get_attr("n_humans") == [2, 2]
    venv.close()


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync", "async"])
def test_gymnasiums_set_attr_takes_a_value_for_each_environment(mode):
    make_easy().reset()
    more = {"vector_kwargs": {"context": "fork"}} if mode == "async" else {}
    envs = gym.make_vec(HUMANS, 3, mode, **EASY, **more)
    envs.set_attr("n_humans", [1, 0, 5])
    envs.set_attr("wind.speed", 2)
    assert envs.get_attr("n_humans") == (1, 0, 5) and envs.get_attr("wind.speed") == (2, 2, 2)
    expected = [
        gym.make(HUMANS, n_humans=count, wind={"speed": 2}).reset(seed=seed)[0]
        for seed, count in enumerate([1, 0, 5])
    ]
    np.testing.assert_array_equal(envs.reset(seed=0)[0], expected)
    envs.close()


@pytest.mark.parametrize(
    ("mode", "keywords"),
    [
        *((mode, {}) for mode in AutoresetMode),
        (AutoresetMode.NEXT_STEP, {"sensing": "estimated"}),
        (AutoresetMode.NEXT_STEP, {"backend": "pybullet"}),
    ],
)
def test_old_and_new_configs_share_a_batch_and_each_episode_is_that_of_its_own(mode, keywords):
    envs = gym.make_vec(HUMANS, 2, autoreset_mode=mode, **EASY, **keywords)
    envs.reset(seed=0)
    envs.step(hover(envs))
    envs.reset(seed=[None, 9], options={"reset_mask": np.array([False, True])})  # out of step
    envs.configure(**HARD)
    old, new = (gym.make(HUMANS, **config, **keywords) for config in (EASY, HARD))
    checked = set()
    for step in range(9):
        envs = pickle.loads(pickle.dumps(envs)) if step == 3 else envs
        observations, _, terminated, truncated, _ = envs.step(hover(envs))
        for row in range(2):
            now = envs.snapshot(row)
            single = old if now.seed in (0, 9) else new
            index = round(now.time / single.unwrapped.config.control_period)
            np.testing.assert_array_equal(observations[row], episode(single, now.seed)[0][index, :-1])
            assert now.config == single.unwrapped.config
            checked.add((row, single is new))
        if mode is AutoresetMode.DISABLED and (ended := terminated | truncated).any():
            envs.reset(options={"reset_mask": ended})
    assert len(checked) == 4


def test_every_environment_becomes_the_one_that_make_would_give(env_id):
    changes = {"conditions": "shifted", "time_limit": 0.3, "reward": {"time": 2}}
    env = gym.make(env_id, reward={"effort": 1})
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    for key, value in changes.items():
        env.set_wrapper_attr(key, value)
    assert env.step(hover(env))[1] == twin.step(hover(env))[1]
    made = gym.make(env_id, **changes | {"reward": {"effort": 1, "time": 2}})
    np.testing.assert_array_equal(episode(env, 1)[0], episode(made, 1)[0])
    assert gym.make(env.spec).unwrapped.config == made.unwrapped.config


class Delayed(gym.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.lag = 0.1
        self.rewards = []


@pytest.mark.parametrize(
    ("name", "value"), [("goal", [0, 0, 1]), ("start", 12.5), ("noise", 0.1), ("rewards", []), ("camera", 0)]
)
@pytest.mark.parametrize(
    "make", [make_easy, lambda: make_easy().unwrapped, lambda: gym.make_vec(HUMANS, 2, **EASY)]
)
def test_a_programs_own_attribute_is_kept_with_a_warning_and_changes_no_episode(make, name, value):
    env = make()
    assert not hasattr(env, name) and not hasattr(env.unwrapped, name)
    with pytest.warns(UserWarning, match=f"{name} .*leaves the config as it is"):
        setattr(env, name, value)
        observation = env.reset(seed=0)[0]
    assert getattr(env, name) is value
    np.testing.assert_array_equal(observation, make().reset(seed=0)[0])


@pytest.mark.filterwarnings("error")
def test_wrappers_own_attributes_cause_no_warning():
    env = Delayed(make_easy())
    env.noise = 0.1
    env.reset(seed=0)
    assert (env.unwrapped.config.lag, env.lag, env.noise) == (0, 0.1, 0.1)
    wrappers = gym.wrappers
    for wrap in (wrappers.NormalizeObservation, wrappers.NormalizeReward, wrappers.RecordEpisodeStatistics):
        env = wrap(env)
    env_util.make_vec_env(lambda: TimeAwareObservation(env)).reset()


def test_an_sb3_wrappers_own_attribute_is_not_ambiguous():
    inner = VecNormalize(make_vec_env(HUMANS, 2))
    assert not hasattr(inner, "noise")
    inner.noise = 0.1
    assert VecNormalize(inner).noise == 0.1


def test_sb3s_set_attr_on_a_users_wrapper_is_not_silently_ignored():
    venv = DummyVecEnv([lambda: Delayed(make_easy())])
    venv.set_attr("n_humans", 4)
    with pytest.warns(UserWarning, match="of Delayed") as warned:
        venv.reset()
    assert any("configure(n_humans=" in str(each.message) for each in warned)
    venv.env_method("configure", n_humans=3)
    config = venv.envs[0].unwrapped.config
    assert (config.n_humans, config.lag, venv.get_attr("lag")) == (3, 0, [0.1])


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("n_human", 4, "Did you mean 'n_humans'"),
        ("load_mass", 0.1, "Did you mean 'vehicle.load_mass'"),
        ("wind.sped", 1, "Did you mean 'speed'"),
        ("n_humans", -1, "n_humans"),
        ("sensing", "estimated", "sensing cannot change"),
        ("conditions", "field", "sensing cannot change"),
        ("backend", "pybullet", "backend cannot change"),
        ("vehicle_type", "pulley", "vehicle_type cannot change"),
        ("camera", "chase", "camera cannot change"),
        ("config", "crowd", "config cannot change"),
    ],
)
def test_what_cannot_change_raises_and_changes_nothing(name, value, cause):
    single = make_easy()
    batch = gym.make_vec(HUMANS, 2, **EASY)
    venv = make_vec_env(HUMANS, 2, **EASY)
    before = batch.config
    for setter in (single.set_wrapper_attr, batch.set_attr, venv.set_attr):
        with pytest.raises(ConfigError, match=cause):
            setter(name, value)
    assert single.unwrapped.config == batch.config == venv.config == before


def test_a_misspelt_key_in_sb3s_set_attr_is_a_warning_and_stops_no_other_key():
    venv = SB3_KINDS["monitored"]()
    venv.set_attr("n_human", 4, indices=0)
    venv.set_attr("time_limit", 3)
    with pytest.warns(UserWarning, match="n_human of Monitor .*Did you mean"):
        venv.reset()
    assert [config.time_limit for config in venv.get_attr("config")] == [3, 3]


@pytest.mark.parametrize(("name", "value"), [("n_humans", -1), ("backend", "pybullet")])
def test_a_value_that_sb3s_set_attr_cannot_set_is_refused_at_the_next_reset(name, value):
    venv = SB3_KINDS["monitored"]()
    venv.set_attr(name, value)
    with pytest.raises(ConfigError, match=name):
        venv.reset()


def test_one_bad_value_changes_no_environment():
    envs = gym.make_vec(HUMANS, 2, **EASY)
    with pytest.raises(ConfigError):
        envs.set_attr("n_humans", [3, -1])
    with pytest.raises(ValueError, match=r"configure\(room="):
        envs.set_attr("room", [7, 4, 3])
    assert envs.get_attr("n_humans") == (0, 0)


def test_a_config_that_has_no_start_can_be_corrected():
    envs = gym.make_vec(HUMANS, 2, **EASY)
    envs.reset(seed=0)
    envs.configure(boxes=[{"center": [0, 0, 1], "size": [9, 9, 9]}])
    for _ in range(4):
        envs.step(hover(envs))
    with pytest.raises(ConfigError, match="start is not clear"):
        envs.step(hover(envs))
    envs.configure(boxes={})
    envs.step(hover(envs))
    assert envs.snapshot(1).time == 0 and not len(envs.snapshot(1).boxes)


def test_a_config_file_is_read_once(tmp_path):
    (path := tmp_path / "scene.yaml").write_text("time_limit: 7")
    env = gym.make(HUMANS, config=path).unwrapped
    path.unlink()
    env.configure(n_humans=1)
    assert (env.config.time_limit, env.config.n_humans) == (7, 1)


def test_time_aware_observation_knows_the_limit(env_id):
    env = TimeAwareObservation(gym.make(env_id))
    config = env.unwrapped.config
    assert env.observation_space.high[-1] == round(config.time_limit / config.control_period)
    env.reset(seed=0)
    assert env.step(hover(env))[0][-1] == 1


@pytest.mark.parametrize(("name", "value"), [("time_limit", 0.4), ("control_period", 0.025)])
def test_the_limit_follows_the_config(name, value):
    made = gym.make(HUMANS, **EASY | {name: value})
    remade = gym.make(make_easy().spec, **{name: value})
    changed = make_easy()
    assert changed.spec.max_episode_steps == 4
    aware = TimeAwareObservation(changed, normalize_time=True)
    aware.set_wrapper_attr(name, value)
    assert changed.spec.max_episode_steps == 8
    for env in (aware, *(TimeAwareObservation(env, normalize_time=True) for env in (made, remade))):
        rows, flags = episode(env, 0)
        assert rows[:, -2] == pytest.approx(np.arange(9) / 8) and flags == [False, True]


def test_a_task_that_ends_at_the_limit_is_not_truncated_as_well():
    env = gym.make("MAVPCircle-v0", **EASY)
    for each in (
        env,
        gym.make(env.spec),
        gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json())),
    ):
        assert episode(each, 0)[1] == [True, False]
    envs = gym.make_vec(gym.make_vec(env.unwrapped.spec, 2).spec)
    envs.reset(seed=0)
    _, _, terminated, truncated, _ = [envs.step(hover(envs)) for _ in range(4)][-1]
    assert terminated.all() and not truncated.any()


def test_the_safety_filter_follows_the_config():
    def fly(env):
        env.reset(seed=0)
        return np.array([env.step([1, 0, 0])[0] for _ in range(15)])

    rules = {"keep_out": 0.4, "lag": 0.1}
    changed = SafetyFilter(gym.make(HUMANS))
    made = SafetyFilter(gym.make(HUMANS, **rules))
    fly(changed)
    changed.unwrapped.configure(**rules)
    assert np.array_equal(fly(changed), fly(made)) and made.intervention_rate > 0
    assert changed.shield.decisions == 30


def test_evaluation_refuses_an_expert_that_was_made_for_other_rules(recwarn):
    env = make_easy()
    expert = make_expert(env)
    env.unwrapped.configure(n_humans=2, lag=0.1)
    run_episodes(env, expert, [0])
    assert not recwarn.list
    env.unwrapped.configure(keep_out=0.15)
    with pytest.raises(ConfigError, match=r"made for keep_out=None, and is flown with keep_out=0\.15"):
        run_episodes(env, expert, [0])
