import casadi as ca
import gymnasium as gym
import numpy as np
import pytest

from mavp_gym.errors import ConfigError
from mavp_gym.evaluation import record_flight, run_episodes
from mavp_gym.experts import make_expert
from mavp_gym.experts.pulley.problem import PULLEY, plate_potential
from mavp_gym.scripts.reproductions import oh


def make(**changes):
    return gym.make("MAVPTunnel-v0", **changes).unwrapped


def test_the_observation_describes_the_gap_in_the_wall():
    env = make(mirror=[True, True])
    sizes = []
    directions = set()
    for seed in range(40):
        seen = env.layout.view(env.reset(seed=seed)[0])
        world = env.snapshot()
        entry = seen["entry_position"]
        leave = seen["exit_position"]
        size = seen["tunnel_size"]
        assert abs(leave[0] - seen["goal"][0]) < abs(entry[0] - seen["goal"][0])
        assert abs(leave[0] - entry[0]) == pytest.approx(size[0], abs=1e-5)
        points = np.random.default_rng(seed).uniform([-2.5, -2, 0], [2.5, 2, 3], (2000, 3))
        solid = (abs(points[:, None] - world.boxes) < world.box_sizes / 2).all(2).any(1)
        within = abs(points - (entry + leave) / 2) < size / 2
        assert (solid == within[:, 0] & ~within.all(1)).all()
        sizes.append(size)
        directions.add(np.sign(leave[0] - entry[0]))
    assert directions == {-1, 1}
    assert np.min(sizes, axis=0) == pytest.approx([1.15, 1, 0.425], abs=0.15)
    assert np.max(sizes, axis=0) == pytest.approx([3.35, 1, 0.775], abs=0.15)


@pytest.mark.parametrize(("winch", "success"), [(0.0, True), (-0.05, False)])
def test_success_needs_the_cable_paid_out(winch, success):
    env = make(config="oh", goal_radius=0.5, hold_time=1.0)
    env.reset(seed=0, options={"quad_position": [3, 0, 2]})
    for _ in range(25):
        *_, info = env.step([0, winch * (0.1 - 0.02943) / 0.4, 0, 0, winch])
    assert info["error"] < 0.5
    assert info["is_success"] == success


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tunnel": {"height": 0.18}}, "too low for the drone"),
        ({"tunnel": {"width": 0.3}}, "too narrow for the drone"),
        ({"tunnel": {"height": [0.8, 0.4]}}, "rising order"),
        ({"tunnel": {"center": [0, 0, 2.9]}}, "outside the room"),
        ({"tunnel": {"length": 7}}, "start is not clear"),
        ({"goal": [3, 0, 2.5]}, "quadrotor above the goal"),
        ({"config": "oh", "goal": [0, 0, 1.5]}, "goal is not reachable"),
        ({"vehicle": {"load_mass": 0.5}}, "winch cannot lift"),
        ({"vehicle": {"load_mass": 3}}, "drone cannot lift"),
        ({"vehicle": {"cable_length": 0.05}}, "min_cable_length"),
        ({"n_humans": 2}, "observes only its tunnel"),
    ],
)
def test_impossible_input_is_refused(changes, message):
    with pytest.raises(ConfigError, match=message):
        make(**changes).reset(seed=0)


def test_wind_moves_the_drone():
    env = make(config="oh", wind={"speed": 2, "direction_deg": 90})
    env.reset(seed=0)
    for _ in range(25):
        env.step(np.zeros(5))
    assert env.snapshot().quad_velocity[1] == pytest.approx(2 * (1 - np.exp(-0.4 / 2.1)), rel=0.1)


def test_the_plate_potential_is_the_papers():
    x, y, z = 3.9, 0.3, 1.35  # in the frame of its Fig. 3
    window = np.exp(-(((x - 3) / (2 / 1.6)) ** 8)) * np.exp(-((y / (1 / 1.6)) ** 8))
    expected = window * (np.exp(-50 * (z - 1.2) ** 2) + np.exp(-50 * (z - 1.8) ** 2))
    found = plate_potential(ca.DM([x - 3, y, z - 1.5]), ca.DM([2, 1, 0.6]), 1.6, 50)
    assert float(found) == pytest.approx(expected)


def test_the_expert_succeeds_and_the_reward_ranks_it_first():
    env = make(mirror=[True, False])
    expert, hover, blind = (
        run_episodes(env, make_expert(env, name=name), range(8)) for name in ("nmpc", "hover", "straight")
    )
    assert expert["success"].all() and hover["timeout"].all() and blind["collision"].all()
    env.reset(seed=0)
    crash = 0
    ended = False
    while not ended:
        _, reward, ended, _, _ = env.step([-1, 0, 0, 0, 0])
        crash += reward
    assert expert["return"].min() > hover["return"].max()
    assert hover["return"].min() > max(crash, blind["return"].max())


@pytest.mark.slow
def test_the_hardest_tunnel_is_flown_on_a_taut_cable_with_steady_progress():
    env = make(config="oh", tunnel={"height": 0.4, "length": 3.5})
    flight = record_flight(env, make_expert(env), 0)
    assert flight.outcome == "success"
    params = PULLEY.params.split(ca.DM(PULLEY.params.pack(env.config.vehicle)))
    for snapshot, action in zip(flight.snapshots, flight.actions, strict=False):
        state = PULLEY.state.split(ca.DM(snapshot.state))
        assert float(PULLEY.tension(state, ca.DM(action.tolist()), params, ca.DM.zeros(3))) > 0
    assert max(abs(info["reward_progress"]) for info in flight.infos) < 0.2


@pytest.mark.slow
def test_the_expert_flies_with_estimation_lag_wind_and_wrong_parameters():
    spread = {"load_mass": 0.2, "cable_length": 0.05, "inertia": 0.1}
    env = make(sensing="estimated", lag=0.06, wind={"speed": 1.5, "gust": 0.5}, randomize=spread)
    assert run_episodes(env, make_expert(env), range(4))["success"].all()


@pytest.mark.parametrize("seed", range(4))
def test_the_expert_recovers_from_actions_that_were_not_its_own(seed):
    env = make()
    rng = np.random.default_rng(seed)
    expert = make_expert(env)
    (observation, _) = env.reset(seed=seed)
    shove = rng.uniform(-0.3, 0.3, 5)
    for step in range(300):
        action = expert.predict(observation)[0] + rng.normal(0, 0.1, 5)
        observation, _, ended, _, info = env.step(shove if 8 <= step < 14 else action)
        if ended:
            break
    assert info["is_success"]


@pytest.mark.parametrize(
    ("block", "value"), [("tunnel_size", [2, 1, 0.1]), ("goal", [50, 0, 1]), ("load_position", [0, 0, 99])]
)
def test_a_hopeless_observation_gives_a_flagged_braking_action(block, value):
    env = make(config="oh")
    expert = make_expert(env)
    (good, _) = env.reset(seed=0)
    bad = good.copy()
    bad[env.layout[block]], bad[env.layout["load_velocity"]] = value, (1, 0, 0)
    action, _ = expert.predict(bad)
    assert expert.failed[0] and action[2] < 0  # it pitches back
    assert expert.predict(good)[0] == pytest.approx(make_expert(env).predict(good)[0])
    assert not expert.failed[0]


@pytest.mark.slow
def test_both_solvers_reach_the_same_optimum_at_the_mouth():
    env = make(config="oh", tunnel={"height": 0.45})
    pilot = make_expert(env)
    (observation, _) = env.reset(seed=0)
    while env.snapshot().load_position[0] < -1.5:
        observation, *_ = env.step(pilot.predict(observation)[0])
    realtime, reference = make_expert(env, config={"horizon": 12}).converged_costs(observation)
    assert realtime == pytest.approx(reference, rel=1e-3)
    expert = make_expert(env, "reference", {"horizon": 12})
    expected = make_expert(env, config={"horizon": 12}).predict(observation)[0]
    assert expert.predict(observation)[0] == pytest.approx(expected, abs=0.02)
    assert not expert.failed[0]


def test_the_study_passes_its_tunnels_but_not_with_the_cost_as_printed(tmp_path):
    heights, lengths, iterations, printed = oh.run(tmp_path, True, lambda _: None)
    for table in (heights, lengths, iterations):
        assert {row[table.columns.index("outcome")] for row in table.rows} == {"success"}
    assert [row[1] for row in printed.rows] == ["collision", "success"]
    assert len(list(tmp_path.glob("*.png"))) == 3
