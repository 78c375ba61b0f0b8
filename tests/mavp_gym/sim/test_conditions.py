"""The presets of `conditions`, and the imperfections that `field` draws for each episode."""

import gymnasium as gym
import numpy as np
import pytest
import yaml

import mavp_gym

OPEN = {"n_humans": 0, "room": [40, 40, 20], "start": [0, 0, 10], "goal": [9, 9, 9], "initial_swing_deg": 0}


def test_field_gives_nothing_away_on_any_environment(env_id):
    config = gym.make(env_id, conditions="Field").unwrapped.config
    lags = config.lag * (1 + config.lag_spread * np.array([-1, 1]))
    documented = {"BebopConfig": [0.05, 0.15], "QuadrotorConfig": [0.02, 0.08]}
    assert lags == pytest.approx(documented.get(type(config.vehicle).__name__, [0, config.control_period]))
    assert (config.sensing, config.cold_start, config.retrim, config.gain_spread) == (
        "estimated",
        True,
        False,
        0.1,
    )
    assert config.randomize.keys() == {"quad_mass", "load_mass", "cable_length", "quad_drag"}


@pytest.mark.parametrize("backend", ["native", "pybullet"])
def test_an_episode_flies_as_one_whose_lag_and_commands_are_set_to_what_it_drew(backend):
    if backend == "pybullet":
        pytest.importorskip("pybullet")
    drawn = gym.make(
        "MAVPHumans-v0", **OPEN, lag=0.1, lag_spread=0.5, gain_spread=0.1, backend=backend
    ).unwrapped
    action = np.array([0.8, -0.5, 0.6])
    lags = []
    for seed in range(3):
        drawn.reset(seed=seed)
        episode = drawn.simulator.episodes[0]
        lags.append(0.05 * episode["clock"]["lag_periods"] + episode["clock"]["lag_rest"])
        plain = gym.make("MAVPHumans-v0", **OPEN, lag=lags[-1], backend=backend).unwrapped
        plain.reset(seed=seed)
        for _ in range(10):
            observation = drawn.step(action)[0]
            plain.step(action * episode["gains"])
        tolerance = 1e-9 if backend == "native" else 1e-6  # Bullet's iterative solver amplifies rounding
        assert drawn.snapshot().state == pytest.approx(plain.snapshot().state, abs=tolerance)
        # The gains stay hidden.
        assert observation[drawn.layout["recent_actions"]][:3] == pytest.approx(action)
    assert len(set(lags)) == 3


def test_lag_gains_and_wind_cover_their_ranges():
    envs = gym.make_vec("MAVPHumans-v0", 1000, conditions="field", sensing="exact").unwrapped
    envs.reset(seed=0)
    episodes = envs.simulator.episodes
    lags = 0.05 * episodes["clock"]["lag_periods"] + episodes["clock"]["lag_rest"]
    speeds = np.linalg.norm(episodes["air"]["steady"], axis=1)
    for values, low, high in ((lags, 0.05, 0.15), (episodes["gains"], 0.9, 1.1), (speeds, 0, 1.5)):
        assert np.quantile(values, [0, 0.5, 1]) == pytest.approx(
            [low, (low + high) / 2, high], abs=(high - low) / 25
        )
    assert np.std(episodes["air"]["velocity"] - episodes["air"]["steady"]) == pytest.approx(0.3, rel=0.1)


@pytest.mark.parametrize("name", ["Tunnel", "Tracking", "Waypoints", "Throw"])
def test_without_retrimming_zero_action_lifts_the_nominal_weight(name):
    env = gym.make(
        f"MAVP{name}-v0", randomize={"quad_mass": 0.05}, retrim=False, initial_swing_deg=0
    ).unwrapped
    env.reset(seed=1)
    env.step(np.zeros(env.action_space.shape))
    state = env.snapshot()
    nominal = env.config.vehicle
    hanging = nominal.load_mass + getattr(nominal, "gripper_mass", 0)
    momentum = state.params["quad_mass"] * state.quad_velocity[2] + hanging * state.load_velocity[2]
    surplus = 9.81 * (nominal.quad_mass - state.params["quad_mass"])
    assert abs(surplus) > 0.01
    assert momentum == pytest.approx(surplus * state.time, rel=0.03)


def test_keywords_lie_over_conditions_and_conditions_over_a_saved_config(tmp_path):
    def save(**keywords):
        values = gym.make("MAVPHumans-v0", **keywords).unwrapped.config.model_dump(mode="json")
        (tmp_path / "env.yaml").write_text(yaml.safe_dump(values))
        return tmp_path / "env.yaml"

    assert gym.make("MAVPHumans-v0", conditions="field", lag=0).unwrapped.config.lag == 0
    field = gym.make("MAVPHumans-v0", conditions="field").unwrapped.config
    assert gym.make("MAVPHumans-v0", config=save(), conditions="field").unwrapped.config == field
    assert gym.make("MAVPHumans-v0", config=save(conditions="field")).unwrapped.config == field
    with pytest.raises(mavp_gym.ConfigError, match="is for 'field'"):
        gym.make("MAVPHumans-v0", config=save(conditions="field"), conditions="nominal")
    with pytest.raises(mavp_gym.ConfigError, match="'shifted' or 'field'"):
        gym.make("MAVPHumans-v0", conditions="windy")
