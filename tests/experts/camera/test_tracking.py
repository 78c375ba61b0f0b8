"""MAVPTracking-v0: its rules, its camera, its expert and the study."""

import gymnasium as gym
import numpy as np
import pytest

from mavp_gym.errors import ConfigError
from mavp_gym.evaluation import run_episodes
from mavp_gym.experts import make_expert
from mavp_gym.policy import BatchPolicy
from mavp_gym.scripts.reproductions import li

ENV_ID = "MAVPTracking-v0"


def make(**keywords):
    return gym.make(ENV_ID, **keywords).unwrapped


def fly(count, name="nmpc", expert=None, **keywords):
    env = make(**keywords)
    return run_episodes(env, make_expert(env, name=name, config=expert), range(count))


class Constant(BatchPolicy):
    def __init__(self, env, action):
        super().__init__(env)
        self.action = np.array(action, np.float32)

    def act(self, observations, starts):
        return np.tile(self.action, (len(observations), 1))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"path": {"radius": 0.1, "climb": 0.9, "period": 1.5}}, "needs the cable to push"),
        ({"path": {"radius": 3}}, "outside the room"),
        ({"path": {"ramp_time": 0.3}}, "more thrust"),
        ({"vehicle": {"max_body_rate": 0.05}}, "faster body rates"),
        ({"path": {"period": [6, 3]}}, "rising order"),
        ({"path": {"shapes": "square"}}, "'circle', 'eight' or 'random'"),
        ({"vehicle": {"load_mass": 0.5}}, "cannot lift"),
        ({"vehicle": {"camera_offset": [0.3, 0, 0]}}, "cannot see the hanging load"),
        ({"n_humans": 2}, "cannot see obstacles"),
    ],
)
def test_impossible_input_is_refused_with_its_cause(keywords, message):
    with pytest.raises(ConfigError, match=message):
        make(**keywords)


@pytest.mark.slow
def test_reward_ranks_expert_over_hovering_over_a_slack_cable_over_crashing():
    env = make()
    expert = fly(6)
    hover = fly(6, "hover")
    crash = run_episodes(env, Constant(env, [-1, 0, 0, 0]), range(6))
    assert expert["success"].all() and not hover["success"].any() and crash["out_of_bounds"].all()

    env.reset(seed=0)
    env.simulator.episodes["state"][0, env.layout["quaternion"]] = 0, 1, 0, 0  # thrusting at the load
    _, slack, terminated, _, info = env.step(np.zeros(4))
    assert terminated and info["tension"] < 0 and not info["is_success"]
    assert expert["return"].min() > hover["return"].max()
    assert hover["return"].min() > slack > crash["return"].max()


@pytest.mark.parametrize("period", [9, 6, 4])
@pytest.mark.parametrize(("sensing", "count", "limit"), [("exact", 1, 0.03), ("estimated", 4, 0.10)])
def test_expert_tracks_the_papers_circles(period, sensing, count, limit):
    episodes = fly(count, config=f"li-circle-{period}", sensing=sensing)
    assert episodes["success"].all()
    assert np.sqrt(np.mean(episodes["error"] ** 2)) < limit
    assert episodes["in_view"].min() >= 0.999


@pytest.mark.slow
def test_load_leaves_the_view_only_without_the_cone():
    kept, lost = (fly(1, name, config="li-sprint")[0] for name in ("nmpc", "straight"))
    assert kept["in_view"] == 1 and kept["success"]
    assert lost["in_view"] < 0.97 and lost["error"] < 0.03 and not lost["success"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "keywords",
    [
        {"lag": 0.09},
        {"wind": {"speed": 3, "gust": 1}},
        {"randomize": {"load_mass": 0.3, "cable_length": 0.1, "quad_drag": 0.3}},
        {"control_period": 0.05, "lag": 0.05, "wind": {"speed": 2, "gust": 0.5}, "sensing": "estimated"},
    ],
)
def test_expert_flies_in_imperfect_conditions(keywords):
    assert fly(4, **keywords)["success"].all()


def test_expert_keeps_to_the_accelerometer_and_the_tension():
    def extremes(vehicle, limits):
        path = {"shapes": "circle", "radius": 0, "climb": 0, "height": 2}
        env = make(path=path, vehicle=vehicle, time_limit=3)
        expert = make_expert(env, config={"limits": limits})
        tensions = []
        readings = []
        for height in (1.0, 3.8):
            observation, _ = env.reset(seed=0, options={"quad_position": [0, 0, height]})
            for _ in range(120):
                before = env.snapshot().quad_velocity[2]
                observation, *_, info = env.step(expert.predict(observation)[0])
                readings.append((env.snapshot().quad_velocity[2] - before) / 0.025 + 9.81)
                tensions.append(info["tension"] / (0.075 * 9.81))
            assert info["error"] < 0.05
        return min(tensions), max(readings)

    free = extremes({}, {"min_tension": 0})
    bound = extremes({"accelerometer_range": 12}, {"min_tension": 0.8})
    assert free[0] < 0.6 and free[1] > 14
    assert bound[0] > 0.78 and bound[1] < 12.2


def test_expert_recovers_from_somebody_elses_actions():
    envs = gym.make_vec(ENV_ID, num_envs=8)
    rng = np.random.default_rng(0)
    expert = make_expert(envs)
    (observations, _) = envs.reset(seed=0)
    least_in_view = 1.0
    for step in range(200):
        actions = expert.predict(observations)[0]
        assert not expert.failed.any()
        if step in (40, 46, 52):
            others = rng.uniform(-0.5, 0.5, actions.shape)
        observations, _, terminated, _, info = envs.step(others if 40 <= step < 58 else actions)
        least_in_view = min(least_in_view, info["in_view"].mean())
        assert not terminated.any()
    assert least_in_view < 0.8
    assert info["in_view"].all() and info["error"].max() < 0.05


def test_expert_brakes_when_it_is_far_outside_the_room():
    env = make()
    expert = make_expert(env)
    (observation, _) = env.reset(seed=0)
    lost = observation.copy()
    lost[env.layout["quad_position"]] = (50, 0, 2)
    lost[env.layout["quad_velocity"]] = (2, 2, 1)
    thrust, roll_rate, pitch_rate, _ = expert.predict(lost)[0]
    assert expert.failed[0] and thrust < 0 and roll_rate > 0 and pitch_rate < 0
    expert.predict(observation)
    assert not expert.failed[0]


def test_both_solvers_reach_the_same_cost_with_the_cone_active():
    env = make(config="li-sprint")
    expert = make_expert(env)
    (observation, _) = env.reset(seed=0)
    for _ in range(12):
        observation = env.step(expert.predict(observation)[0])[0]
    realtime, reference = expert.converged_costs(observation)
    assert realtime == pytest.approx(reference, rel=0.02)
    assert make_expert(env, name="straight").converged_costs(observation)[1] < 0.9 * reference


def test_load_is_unknown_while_out_of_view_and_found_again():
    env = make(sensing="estimated", start=[0, 0, 2], initial_swing_deg=60)
    seed = next(seed for seed in range(50) if env.reset(seed=seed)[1]["swing"] > 0.8)
    observation, _ = env.reset(seed=seed)

    def miss(observation):
        truth = env.snapshot()
        return np.linalg.norm(
            observation[env.layout["cable_direction"]] - (truth.load_position - truth.quad_position) / 0.5
        )

    while not observation[env.layout["in_view"]][0]:
        assert observation[env.layout["cable_direction"]][2] < -0.999  # believed to hang
        assert miss(observation) > 0.2
        observation = env.step(np.zeros(4))[0]
    for _ in range(80):
        observation = env.step(np.zeros(4))[0]
    assert miss(observation) < 0.03


@pytest.mark.parametrize("wind", [{}, {"speed": 2, "gust": 1}])
def test_cable_filter_beats_differences_and_knows_its_error(wind):
    envs = gym.make_vec(ENV_ID, num_envs=6, sensing="estimated", wind=wind)
    expert = make_expert(envs)
    (observations, _) = envs.reset(seed=0)
    errors = []
    variances = []
    readings = []
    rates = []
    for _ in range(200):
        observations = envs.step(expert.predict(observations)[0])[0]
        episodes = envs.unwrapped.simulator.episodes
        bodies = episodes["bodies"]
        kalman = episodes["sensor"]["filter"]
        cable = np.hstack(
            [(bodies[f"load_{part}"] - bodies[f"quad_{part}"]) / 0.5 for part in ("position", "velocity")]
        )
        errors.append(kalman["mean"][:, :6] - cable)
        variances.append(np.einsum("nii->ni", kalman["covariance"])[:, :6].copy())
        readings.append(kalman["measured"].copy())
        rates.append(cable[:, 3:])
    squares = np.square(errors)
    differences = np.diff(readings, axis=0) / 0.025 - rates[1:]
    assert np.sqrt(squares[1:, :, 3:].mean()) < 0.2 * np.sqrt(np.mean(differences**2))
    ratios = (squares / variances).mean(axis=(0, 1))
    assert ratios.max() < 1.6 and ratios[:2].min() > 0.7 and ratios[3:5].min() > 0.2


def test_odometry_drifts_as_a_random_walk():
    envs = gym.make_vec(ENV_ID, num_envs=200, sensing="estimated", noise={"drift": 0.03})
    envs.reset(seed=0)
    for seconds in range(1, 5):
        for _ in range(40):
            observations = envs.step(np.zeros((200, 4)))[0]
        truth = envs.unwrapped.simulator.episodes["bodies"]["quad_position"]
        drift = observations[:, envs.unwrapped.layout["quad_position"]] - truth
        assert drift.std() == pytest.approx(0.03 * seconds**0.5, rel=0.1)


def test_study_sets_our_figures_beside_the_papers(tmp_path):
    tracking, *_, cone, _, solvers = li.run(tmp_path, True, lambda message: None)
    errors = {(period, source): error for period, source, error, *_ in tracking.rows}
    assert errors[4, "paper (hardware)"] == pytest.approx(34.6, abs=0.1)
    assert errors[4, "exact"] < errors[4, "estimated"] < 10
    assert cone.rows[0][2] < 20 < cone.rows[1][2]
    assert solvers.rows[1][2] == pytest.approx(solvers.rows[2][2], rel=0.1)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["circles.png", "cone.png"]
