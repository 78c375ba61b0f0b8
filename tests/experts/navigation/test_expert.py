"""The Bebop's NMPC, its baselines and its safety filter."""

import copy
import pickle
import warnings

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest

import mavp_gym
from mavp_gym.agents import load_policy
from mavp_gym.evaluation import record_flight, run_episodes
from mavp_gym.experts import SafetyFilter, make_expert
from mavp_gym.experts.mpc import shapes
from mavp_gym.experts.safety.backup_rollout import BackupRollout
from mavp_gym.experts.safety.safety_filter import Shielded


def episodes(name, count, expert=None, **config):
    env = gym.make(f"MAVP{name}-v0", **config).unwrapped
    return run_episodes(env, make_expert(env, **(expert or {})), range(count))


def test_closest_points_agree_with_dense_sampling():
    rng = np.random.default_rng(0)
    shares = np.linspace(0, 1, 4001)[:, None]
    for a, b, half in zip(*rng.uniform(-1, 1, (2, 100, 3)), rng.uniform(0.05, 0.5, (100, 3)), strict=True):
        line = a + shares * (b - a)
        arguments = (ca.DM(a), ca.DM(b), ca.DM(half))
        found = shapes.ellipsoid(shapes.closest_to_ellipsoid(*arguments), half)
        assert float(found) == pytest.approx((((line / half) ** 2).sum(axis=1) - 1).min(), abs=1e-3)
        found = max(float(shapes.box(shapes.closest_to_box(*arguments), ca.DM(half))), 0)
        assert found == pytest.approx(
            np.linalg.norm(np.maximum(np.abs(line) - half, 0), axis=1).min(), abs=0.02
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["Humans", "HeadOn", "Pillar", "Slalom", "HighBar", "Opening", "Crowd", "Circle"]
)
def test_the_expert_succeeds_and_out_earns_hovering_crashing_and_flying_blind(name):
    config = {"time_limit": 30} if name == "Circle" else {}
    expert = episodes(name, 12, **config)
    assert expert["success"].sum() >= 11
    for baseline in ("hover", "straight"):
        assert expert["return"].mean() > episodes(name, 12, {"name": baseline}, **config)["return"].mean()
    env = gym.make(f"MAVP{name}-v0", **config)
    env.reset(seed=0)
    dive = 0.0
    while not (step := env.step([0, 0, -1]))[2]:
        dive += step[1]
    assert dive + step[1] < min(0, np.median(expert["return"]))


@pytest.mark.slow
def test_straight_is_a_good_pilot_that_people_defeat():
    alone = episodes("Humans", 16, {"name": "straight"}, n_humans=0)
    assert alone["success"].all() and alone["time_to_goal"].max() < 3.3
    assert episodes("Humans", 100, {"name": "straight"})["success"].mean() <= 0.55


def test_minimal_swing_swings_less_and_takes_longer():
    agile, calm = (episodes("Pillar", 4, {"name": name}) for name in ("nmpc", "minimal-swing"))
    assert calm["success"].all()
    assert calm["swing"].mean() < 0.6 * agile["swing"].mean()
    assert calm["time_to_goal"].mean() > 1.3 * agile["time_to_goal"].mean()


@pytest.mark.slow
def test_pregenerated_plans_once_and_tracks_that_plan():
    env = gym.make("MAVPPillar-v0").unwrapped
    flight = record_flight(env, make_expert(env, name="pregenerated"), 0)
    planned = flight.plans[0]["quad_position"]
    assert flight.outcome == "success" and np.array_equal(planned, flight.plans[-1]["quad_position"])
    assert flight.series("quad_position") == pytest.approx(planned[: len(flight.snapshots)], abs=0.01)


def test_the_guide_leads_out_of_a_dead_end_that_traps_the_horizon():
    walls = [((0.5, 0), (0.2, 3)), ((-0.5, 1.5), (2.2, 0.2)), ((-0.5, -1.5), (2.2, 0.2))]
    boxes = [{"center": [*at, 1.5], "size": [*size, 3]} for at, size in walls]
    scene = {"room": [9, 7, 2.6], "start": [-0.3, 0, 1.3], "goal": [3, 0, 1.3], "n_humans": 0, "boxes": boxes}
    assert episodes("Humans", 2, **scene)["success"].all()
    assert episodes("Humans", 1, {"config": {"reference_path": False}}, **scene)["timeout"].all()


def test_a_known_lag_is_compensated():
    aware, unaware = (
        episodes("Pillar", 4, {"config": {"compensate_lag": on}}, lag=0.3) for on in (True, False)
    )
    assert aware["success"].all()
    assert aware["return"].mean() > unaware["return"].mean() + 1


def test_the_goal_is_held_in_steady_wind():
    config = {"n_humans": 0, "wind": {"speed": 2.5}, "hold_time": 5, "goal": [0, 0, 1.4]}
    aware, unaware = (episodes("Humans", 4, {"config": {"wind_time": time}}, **config) for time in (0.4, 0))
    assert aware["success"].all() and aware["final_error"].max() < 0.04
    assert unaware["final_error"].mean() > 2 * aware["final_error"].mean()


def test_the_papers_settings_fly_its_free_flight_in_about_three_seconds():
    flown = episodes("Humans", 1, {"config": "paper"}, config="potdar-humans", n_humans=0)
    assert flown["success"].all() and 2.6 < flown["time_to_goal"][0] < 3.3


def test_steering_turns_away_from_a_walker_before_the_horizon_sees_it():
    env = gym.make("MAVPHeadOn-v0", config="potdar-headon", initial_swing_deg=0).unwrapped
    offsets = []
    for weight in (0, 0.05):
        settings = mavp_gym.formats.schema.overlay(
            mavp_gym.formats.schema.load("bebop-paper", "experts"),
            {"horizon": 10, "weights": {"steering": weight}},
        )
        offsets.append(
            abs(record_flight(env, make_expert(env, config=settings), 0).snapshots[28].quad_position[1])
        )
    assert offsets[0] < 0.01 and offsets[1] > 0.1


@pytest.mark.parametrize("config", [None, "paper"])
def test_the_two_solvers_agree(humans, config, capfd):
    expert = make_expert(humans, config=config)
    costs = []
    for seed in range(2):
        observation, _ = humans.reset(seed=seed)
        for step in range(25):
            if step % 8 == 0:
                costs.append(expert.converged_costs(observation))
            observation = humans.step(expert.predict(observation)[0])[0]
    realtime, reference = np.transpose(costs)
    assert (np.abs(realtime / reference - 1) < 0.02).sum() >= len(costs) - 1
    assert capfd.readouterr().out == ""


@pytest.mark.slow
def test_the_reference_solver_flies_too():
    short = {"n_humans": 0, "start": [0, 0, 1.3], "goal": [1, 0.5, 1.5]}
    slow, fast = (episodes("Humans", 1, {"solver": solver}, **short) for solver in ("reference", "realtime"))
    assert slow["success"].all() and slow["time_to_goal"] == pytest.approx(fast["time_to_goal"], abs=0.11)


def test_a_batched_expert_is_a_single_one_for_each_row_and_notices_new_episodes():
    envs = gym.make_vec("MAVPHumans-v0", 3, time_limit=0.5)
    batched = make_expert(envs)
    single = make_expert(envs)
    observations, _ = envs.reset(seed=0)
    for step in range(30):
        if step % 11 == 0:
            single = make_expert(envs)
        actions, _ = batched.predict(observations)
        assert np.array_equal(actions[2], single.predict(observations[2])[0])
        observations = envs.step(actions)[0]
    assert np.array_equal(
        pickle.loads(pickle.dumps(batched)).predict(observations)[0], batched.predict(observations)[0]
    )


@pytest.mark.parametrize("solver", ["realtime", "reference"])
@pytest.mark.parametrize(
    "change",
    [
        {"quad_position": [50, 0, 1], "load_position": [50, 0, 0.2]},
        {"goal": [30, 0, 1]},
        {"load_velocity": [9e3, 0, 9e3]},
    ],
)
def test_a_hopeless_case_gives_a_flagged_brake_and_the_next_solve_is_normal(solver, change):
    env = gym.make("MAVPHumans-v0", n_humans=0)
    observation, _ = env.reset(seed=0, options={"quad_position": [0, 0, 1.3]})
    expert = make_expert(env, solver)
    bad = observation.copy()
    for name, value in {"quad_velocity": [1, 0, 0], "load_velocity": [1, 0, 0], **change}.items():
        bad[env.unwrapped.layout[name]] = value
    action, _ = expert.predict(bad)
    assert expert.failed.all() and action in env.action_space and action[0] < -0.3
    assert np.array_equal(expert.predict(observation)[0], make_expert(env, solver).predict(observation)[0])
    assert not expert.failed.any()


def test_a_walled_off_goal_is_flagged():
    env = gym.make("MAVPHumans-v0", n_humans=0, boxes=[{"center": [0, 0, 1.3], "size": [0.2, 4, 3]}])
    expert = make_expert(env)
    expert.predict(env.reset(seed=0)[0])
    assert expert.failed.all()


def test_bad_observations_and_settings_are_named(humans):
    expert = make_expert(humans)
    (observation, _) = humans.reset(seed=0)
    with pytest.raises(ValueError, match="shape"):
        expert.predict(observation[:-1])
    observation[humans.unwrapped.layout["goal"]] = np.nan
    with pytest.raises(ValueError, match="NaN or infinity in 'goal'"):
        expert.predict(observation)
    with pytest.raises(mavp_gym.ConfigError, match="unknown key 'horizn'"):
        make_expert(humans, config={"horizn": 3})
    with pytest.raises(mavp_gym.ConfigError, match="realtime, reference"):
        make_expert(humans, solver="magic")


def test_changing_masses_weights_or_people_compiles_nothing(humans, capfd):
    make_expert(humans)
    capfd.readouterr()
    env = gym.make("MAVPHumans-v0", n_humans=7, vehicle={"load_mass": 0.05})
    make_expert(env, config={"horizon": 9, "weights": {"swing": 3}}).predict(env.reset(seed=0)[0])
    assert capfd.readouterr().err == ""


@pytest.mark.slow
def test_the_safety_filter_saves_a_blind_pilot():
    env = gym.make("MAVPHumans-v0").unwrapped
    blind = make_expert(env, name="straight")
    assert run_episodes(env, blind, range(24))["collision"].sum() >= 10
    assert run_episodes(env, Shielded(env, blind), range(24))["collision"].sum() <= 2


@pytest.mark.parametrize("lag", [0, 0.12])
def test_a_backup_rollout_among_boxes_predicts_the_flight(lag):
    env = gym.make("MAVPPillar-v0", lag=lag, control_period=0.1).unwrapped
    policy = load_policy("pretrained", env)
    observation, _ = env.reset(seed=0)
    for _ in range(5):
        observation = env.step(policy.predict(observation)[0])[0]
    action = policy.predict(observation)[0]
    flown = []
    predicted = BackupRollout(env, policy).clearances([observation], [action], [[0, 0]])
    for _ in range(15):
        observation, *_, info = env.step(action)
        action = policy.predict(observation)[0]
        flown.append(info["clearance"])
    assert 0 < predicted[0] < 1 and predicted[0] == pytest.approx(min(flown), abs=0.01)


def test_the_safety_filter_leaves_a_skilled_policy_alone_and_saves_a_lost_one():
    env = gym.make("MAVPHumans-v0", n_humans=8).unwrapped
    skilled = Shielded(env, load_policy("pretrained", env))
    assert run_episodes(env, skilled, range(6))["intervention"].mean() < 0.1
    lost = "pretrained:MAVPOpening-v0"  # it has never met a person
    crashes = [run_episodes(env, load_policy(spec, env), range(12)) for spec in (lost, f"shielded:{lost}")]
    bare, guarded = ((each["collision"] | each["out_of_bounds"]).sum() for each in crashes)
    assert bare >= 8 and guarded <= bare / 2


def test_the_wrapper_passes_safe_actions_exactly_and_stops_a_dash_at_the_wall():
    plain = gym.make("MAVPHumans-v0", n_humans=0)
    env = SafetyFilter(copy.deepcopy(plain))
    for each in (env, plain):
        each.reset(seed=0, options={"quad_position": [0, 0, 1.5], "goal": [-2, 0, 1.5]})
    for action in np.random.default_rng(0).uniform(-1, 1, (8, 3)).astype(np.float32):
        assert np.array_equal(env.step(action)[0], plain.step(action)[0])
    assert env.intervention_rate == 0
    assert not any(env.step([1, 0, 0])[2] for _ in range(120))
    assert env.unwrapped.snapshot().quad_position[0] > 2 and 0.2 < env.intervention_rate < 0.95


def test_a_room_beyond_the_observation_space_still_gives_an_action():
    env = gym.make("MAVPPillar-v0")
    observation, _ = env.reset(seed=0)
    observation[env.unwrapped.layout["room"]] = 1e7
    assert make_expert(env).predict(observation)[0] in env.action_space


def test_a_preset_leaves_a_baseline_what_it_is(humans):
    calm = make_expert(humans, name="minimal-swing", config="paper").config
    assert (calm.geometry, calm.weights.swing) == ("ellipsoid", 1)
    assert not make_expert(humans, name="straight", config="paper").config.avoid


def test_a_long_control_period_works_or_warns():
    assert episodes("Opening", 2, control_period=0.1)["success"].all()
    with warnings.catch_warnings(action="error"):
        assert episodes("Humans", 4, control_period=0.15)["success"].all()
    for name, period in (("Opening", 0.15), ("Humans", 0.2)):
        with pytest.warns(UserWarning, match="too coarse"):
            make_expert(gym.make(f"MAVP{name}-v0", control_period=period))


@pytest.mark.slow
@pytest.mark.parametrize(
    "expert", [{}, {"config": "paper"}, {"name": "minimal-swing"}, {"name": "pregenerated"}], ids=str
)
def test_the_shortest_control_period_flies_like_the_default(expert):
    scene = {"n_humans": 0, "start": [0, 0, 1.3], "goal": [1.5, 0.5, 1.5], "time_limit": 8}
    short, default = (episodes("Humans", 1, expert, control_period=each, **scene) for each in (0.002, 0.05))
    assert short["success"].all() and short["time_to_goal"] == pytest.approx(default["time_to_goal"], rel=0.1)


def test_a_decisions_cost_is_that_of_the_settings_that_fly(humans):
    observation, _ = humans.reset(seed=0)
    gaps = []
    for solver in ({"iterations": 1}, {"iterations": 100, "rounds": 8, "penalty_growth": 2, "tolerance": 0}):
        expert = make_expert(humans, config={"solver": solver, "cold_start_solves": 1})
        realtime, reference = expert.decision_costs(observation)
        gaps.append(realtime / reference - 1)
    assert gaps[0] > 0.05 and abs(gaps[1]) < 0.01
