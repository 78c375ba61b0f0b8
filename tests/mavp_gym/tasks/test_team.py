"""The rules of MAVPTeam-v0, what it refuses, and what refuses it."""

from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

from mavp_gym import ConfigError
from mavp_gym.agents import load_policy
from mavp_gym.evaluation import record_flight
from mavp_gym.experts import SafetyFilter, make_expert
from mavp_gym.pilot import Pilot
from mavp_gym.scripts.main import main
from mavp_gym.sim.resolve import resolve

ID = "MAVPTeam-v0"
OPEN_ROOM = {"n_humans": 0, "wall": None, "start": [0, 0, 1.5], "initial_swing_deg": 0}
SIZES = [3, *(pytest.param(count, marks=pytest.mark.slow) for count in (2, 4))]


def fly(env, action, seed=0):
    env.reset(seed=seed)
    steps = [env.step(action)]
    while not any(steps[-1][2:4]):
        steps.append(env.step(action))
    return steps


@pytest.mark.parametrize("count", SIZES)
def test_the_wall_divides_the_room_and_its_opening_is_narrower_than_the_resting_formation(count):
    envs = gym.make_vec(ID, 100, n_drones=count, initial_swing_deg=0).unwrapped
    observations = envs.layout.view(envs.reset(seed=0)[0])
    for row, seen in enumerate(observations):
        now = envs.snapshot(row)
        sides = np.sort(
            np.ravel([now.boxes[:, 1] - now.box_sizes[:, 1] / 2, now.boxes[:, 1] + now.box_sizes[:, 1] / 2])
        )
        assert sides[[0, 3]] == pytest.approx([-2, 2]) and now.box_sizes[:, 2] == pytest.approx(2.6)
        assert seen["opening"][:2] == pytest.approx([now.boxes[0, 0], sides[1:3].mean()], abs=1e-6)
        assert sides[2] - sides[1] == pytest.approx(seen["opening_width"])
        assert np.ptp(seen["drone_positions"][1::3]) + 2 * 0.07 > seen["opening_width"]
        assert (now.goal[0] - now.boxes[0, 0]) * (now.start[0] - now.boxes[0, 0]) < 0
        assert len(now.humans) == 2


@pytest.mark.parametrize("count", [3, 4])
def test_the_lightest_load_is_too_heavy_for_one_drone_fewer(count):
    lightest = resolve(ID, None, {"n_drones": count})[1].least("load_mass")
    resolve(ID, None, {"n_drones": count, "vehicle": {"load_mass": lightest}})
    with pytest.raises(ConfigError, match=f"{count - 1} drones cannot lift this load"):
        resolve(ID, None, {"n_drones": count - 1, "vehicle": {"load_mass": lightest}})


def test_the_load_of_two_is_too_heavy_for_one_crazyflie():
    lightest = resolve(ID, None, {"n_drones": 2})[1].least("load_mass")
    with pytest.raises(ConfigError, match="cannot lift"):
        resolve("MAVPDeliveryCrazyflie-v0", None, {"vehicle": {"load_mass": lightest}})


FIXED_WALL = {"wall": {"jitter": [0, 0]}}


def cupboard(y):
    return {"center": [0.35, y, 1.3], "size": [0.6, 1, 2.6]}


def own_wall(opening):
    halves = [{"center": [0, side * (1 + opening / 2), 1.3], "size": [0.1, 2, 2.6]} for side in (1, -1)]
    return {"wall": None, "boxes": halves}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"n_drones": 5}, "n_drones"),
        ({"n_drones": 1}, "n_drones"),
        ({"n_drones": "many"}, "n_drones"),
        ({"vehicle": {"load_mass": 0.06}}, "3 drones cannot lift this load"),
        ({"randomize": {"load_mass": 0.3}}, "cannot lift this load: with a load_mass of up to 0.056"),
        ({"vehicle": {"formation_deg": 60}}, "cannot lift this load"),
        ({"vehicle": {"formation_deg": 5}}, "would rest only"),
        ({"wall": {"opening": 0.15}}, "cannot pass the opening: wall.opening is 0.15 m"),
        (own_wall(0.1), "close the way to the goal"),
        (FIXED_WALL | {"boxes": {"cupboard": cupboard(0)}}, "cupboard.* close the way to the goal"),
        (FIXED_WALL | {"walkers": {"guard": {"path": [[0.3, 0]]}}}, "guard.* close the way to the goal"),
        ({"wall": {"opening": 3}}, "outside the room"),
        ({"start": [-3, 1.7, 1.5]}, "puts the drone .* through a wall"),
        ({"goal": [3, 1.7, 0.5]}, "puts the drone .* through a wall"),
        ({"vehicle_type": "bebop"}, "only 'team' can fly"),
    ],
)
def test_what_a_team_cannot_do_is_refused(keys, cause):
    with pytest.raises(ConfigError, match=cause):
        gym.make(ID, **keys)


def test_a_wall_of_ones_own_with_room_to_pass_is_accepted():
    assert len(resolve(ID, None, own_wall(0.5))[1].boxes) == 2


def test_a_box_beside_the_narrowest_opening_is_accepted():
    keys = {"wall": {"opening": 0.181, "jitter": [0, 0]}, "boxes": [cupboard(1)]}
    assert len(resolve(ID, None, keys)[1].boxes) == 1


def test_the_number_of_drones_is_fixed_and_no_other_id_takes_a_team():
    with pytest.raises(ConfigError, match="n_drones cannot change"):
        gym.make(ID).unwrapped.configure(n_drones=2)
    with pytest.raises(ConfigError, match="A team flies MAVPTeam-v0"):
        gym.make("MAVPHumans-v0", vehicle_type="team")


@pytest.mark.parametrize("backend", ["native", "pybullet"])
def test_drones_that_fly_together_collide_and_are_named(backend):
    if backend == "pybullet":
        pytest.importorskip("pybullet")
    env = gym.make(ID, backend=backend, **OPEN_ROOM)
    info = fly(env, [0, 0, 0, 1, 0, 0, -1, 0, 0])[-1][4]
    assert info["collision"] and info["reward_crash"] == -40
    assert (info["failure"]["part"], info["failure"]["hit"]) == ("drone 1", "drone 2")
    drones = env.unwrapped.snapshot().geometry
    assert np.linalg.norm(drones["drone 1"].position - drones["drone 2"].position) < 0.15


def test_a_drone_that_touches_anothers_cable_collides_and_both_are_named():
    env = gym.make(ID, **OPEN_ROOM).unwrapped
    seen = env.layout.view(env.reset(seed=0)[0])
    middle = (seen["drone_positions"][6:] + seen["load_position"]) / 2
    state = env.task.vehicle.state.view(env.simulator.episodes["state"][0])
    state["drone_positions"][3:6] = middle
    info = env.step(np.zeros(9))[4]
    assert (info["failure"]["part"], info["failure"]["hit"]) == ("drone 1", "cable 2")


def test_the_columns_of_a_flight_name_their_drone():
    env = gym.make(ID, n_humans=0, time_limit=0.3)
    action = np.array([0, 0, 0, 0.5, 0, 0, 0, 0, 0.25])
    flight = record_flight(env, SimpleNamespace(predict=lambda *_, **__: (action, None)), 0)
    columns = flight.columns()
    for number in range(3):
        drone = flight.snapshots[-1].geometry[f"drone {number}"]
        assert [columns[f"drone_{number}_position_{axis}_m"][-1] for axis in "xyz"] == list(drone.position)
        assert columns[f"drone_{number}_velocity_x_m_s"][-1] == drone.velocity[0]
        assert columns[f"estimated_drone_{number}_position_y_m"][-1] == pytest.approx(drone.position[1])
        cable = flight.snapshots[-1].geometry[f"cable {number}"]
        assert columns[f"state_drone_{number}_cable_length_m"][-1] == cable.length
    assert (columns["action_drone_1_pitch"][0], columns["action_drone_2_thrust"][0]) == (0.5, 0.25)
    assert columns["drone_1_pitch_rad"][-1] - columns["drone_1_pitch_rad"][0] > 0.05
    assert columns["command_drone_2_thrust_n"][0] > columns["command_drone_0_thrust_n"][0]
    assert all("drone_" in name for name in columns if name.startswith(("state", "action", "command")))


def test_an_unknown_policy_is_answered_with_those_that_can_fly_a_team():
    with pytest.raises(ConfigError, match=r"Give one of .*pretrained") as refusal:
        load_policy("hybird", gym.make(ID))
    assert "hybrid" not in str(refusal.value)
    with pytest.raises(ConfigError, match="Did you mean hybrid"):
        load_policy("hybird", gym.make("MAVPDelivery-v0"))


def test_progress_is_along_the_way_through_the_opening():
    keys = {"n_humans": 0, "start": [-3, 1.2, 1.5], "goal": [3, 1.2, 0.7], "initial_swing_deg": 0}
    env = gym.make(ID, wall={"jitter": [0, 0]}, **keys)
    flight = record_flight(env, make_expert(env), 0)
    load = flight.series("load_position")
    way = np.hypot(2 * np.hypot(3, 1.2 - (0.55 / 2 - 0.07)), load[0, 2] - 0.7)
    paid = np.nansum(flight.columns()["reward_progress"])
    assert paid == pytest.approx(way - np.linalg.norm(load[-1] - [3, 1.2, 0.7]), abs=1e-6)


@pytest.mark.slow
def test_under_field_each_drone_has_its_own_gains_and_the_filters_follow_a_slack_cable():
    envs = gym.make_vec(ID, 8, conditions="field", **OPEN_ROOM | {"room": [20, 20, 20], "start": [0, 0, 10]})
    envs.reset(seed=0)
    episodes = envs.unwrapped.simulator.episodes
    layout = envs.unwrapped.layout
    assert len(np.unique(episodes["gains"])) == 8 * 9 and np.abs(episodes["gains"] - 1).max() <= 0.1
    most_slack = 0
    for step in range(30):
        if step == 10:  # the load is knocked upwards
            episodes["state"][:, layout["load_velocity"]] += [0, 0, 1.5]
        seen, *_ = envs.step(np.zeros((8, 9)))
        errors = layout.split((seen[:, : episodes["state"].shape[1]] - episodes["state"]).T)
        assert np.abs(errors.drone_positions).max() < 0.02 and np.abs(errors.cable_lengths).max() < 0.004
        most_slack = max(most_slack, layout.view(seen)["slacks"].max())
    assert most_slack > 0.03


def test_what_serves_a_single_drone_says_so():
    env = gym.make(ID)
    with pytest.raises(ConfigError, match="Pilot cannot fly MAVPTeam-v0, which has several drones"):
        Pilot(env)
    with pytest.raises(ConfigError, match="filter is for a single drone, and cannot serve a team of 3"):
        SafetyFilter(env)


@pytest.mark.slow
def test_the_differentiable_simulator_refuses_a_team():
    pytest.importorskip("torch")
    from mavp_gym.agents import make_differentiable_env

    with pytest.raises(ConfigError, match="apg uses, is for a single drone"):
        make_differentiable_env(ID)


@pytest.mark.parametrize(
    "command",
    [
        "rehearse",
        "pilot --link simulated",
        "simulate --port 40001 --mocap-port 40002",
        f"replay {__file__}",
        "fly --policy shielded:nmpc",
    ],
)
def test_commands_for_a_single_drone_say_so(command, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["mavp", *command.split(), "--env", ID])
    with pytest.raises(SystemExit):
        main()
    assert "cannot serve a team of 3" in capsys.readouterr().err
