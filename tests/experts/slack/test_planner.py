"""The MPCC planner, `mavp plan`, and the expert that flies its plans."""

import copy
import json
import pickle
import threading

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest
from typer.testing import CliRunner

from mavp_gym.errors import ConfigError
from mavp_gym.evaluation import record_flight, run_episodes
from mavp_gym.experts import make_expert
from mavp_gym.experts.shipped import SLACK
from mavp_gym.experts.slack import chain
from mavp_gym.experts.slack.export import cable_angles
from mavp_gym.experts.slack.leapfrog import cable_of
from mavp_gym.experts.slack.mpcc import build_program
from mavp_gym.experts.slack.planner import NoPlanError, plan_task
from mavp_gym.experts.slack.replay import matching_env
from mavp_gym.experts.slack.task import load_task
from mavp_gym.scripts.main import build_app
from mavp_gym.vehicles.slack import CARRIER, MOTION, rotor_actions

HEADER = (
    "time,quad_x,quad_y,quad_z,quad_vx,quad_vy,quad_vz,qw,qx,qy,qz,rate_x,rate_y,rate_z,"
    "load_x,load_y,load_z,load_vx,load_vy,load_vz,thrust_front_left,thrust_rear_left,thrust_rear_right,"
    "thrust_front_right,tension,slack,release,format_version"
)


def make(name, **config):
    return gym.make(f"MAVP{name}-v0", **config).unwrapped


def test_a_plan_keeps_its_limits_and_replays_without_feedback():
    task = load_task("triangle")
    plan = plan_task(task)
    assert plan.residual < 1e-4
    assert plan.thrusts.min() > 1 - 1e-6 and plan.thrusts.max() < 5 + 1e-6
    assert cable_angles(plan).max() < 60.01
    passed = plan.states["quad_position"][plan.passes]
    assert np.abs(passed - [point.position for point in task.waypoints]).max() < task.tolerance + 1e-6

    symbols = CARRIER.step_symbols()
    step = ca.Function("step", symbols, [CARRIER.step(*symbols)]).fold(5)
    state = np.r_[np.frombuffer(plan.states[0].tobytes()), task.vehicle.cable_length]
    for thrusts, duration in zip(plan.thrusts[:25], np.diff(plan.times), strict=False):
        action = rotor_actions(thrusts, task.vehicle)
        state = step(state, action, CARRIER.params.pack(task.vehicle), [0, 0], duration / 5).full()[:, 0]
    for body in ("quad_position", "load_position"):
        assert state[CARRIER.state[body]] == pytest.approx(plan.states[body][25], abs=0.03)


@pytest.mark.slow
def test_ipopt_finds_the_plan_that_fatrop_does(monkeypatch):
    task = load_task("hover", {"nodes": 15})
    expected = plan_task(task).duration
    monkeypatch.setattr(ca, "has_nlpsol", lambda name: False)
    monkeypatch.setattr("mavp_gym.experts.slack.planner.build_program", build_program.__wrapped__)
    assert plan_task(task).duration == pytest.approx(expected, rel=0.01)


@pytest.mark.slow
def test_a_plan_does_not_depend_on_what_was_planned_before():
    durations = []
    for order in (("return", "toss"), ("toss", "return")):  # one program, with different bounds
        build_program.cache_clear()
        durations.append({name: plan_task(load_task(name)).duration for name in order})
    assert durations[0] == durations[1]


@pytest.mark.slow
def test_a_cable_that_goes_slack_is_planned_and_flown():
    task = load_task("toss")
    plan = plan_task(task)
    env = matching_env(task)
    assert plan.residual < 1e-4 and plan.slack.max() > 0.25
    assert plan.tensions[:-1][plan.slack[1:] > 0.01].max() < 1e-3
    flight = record_flight(env, SLACK(env, fixed=plan), seed=0)
    slack = [info["slack"] for info in flight.infos]
    assert flight.outcome == "success"
    assert max(slack) > 0.2 and max(slack[0], slack[-1]) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("clearance", ["shape", "paper"])
def test_the_whole_cable_clears_a_level_cylinder(clearance):
    bar = {"center": [0, 0, 1.2], "axis": [0, 2, 0], "radius": 0.2}
    plan = plan_task(
        load_task({"start": [-2, 0, 1.5], "goal": [2, 0, 1.5], "cylinders": [bar], "clearance": clearance})
    )
    cable = np.linspace(plan.states["quad_position"], plan.states["load_position"], 30)
    gaps = np.linalg.norm((cable - bar["center"])[..., ::2], axis=2) - 0.2
    assert gaps.min() > 0.1 - 1e-3
    assert (gaps[0].min() > 0.92 - 1e-3) == (clearance == "paper")


@pytest.mark.slow
def test_a_target_out_of_reach_gives_no_plan():
    changes = {"target": {"position": [40, 0, 0]}, "volume": {"low": [-1, -1, 0.1], "high": [1, 1, 2]}}
    with pytest.raises(NoPlanError, match="out of reach"):
        plan_task(load_task("throw-far", changes | {"nodes": 12, "max_iterations": 60}))


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("toss", {"max_cable_angle_deg": 60}, "needs the cable to push"),
        ("hover", {"spheres": [{"center": [2, 1.5, 1.8], "radius": 0.2}]}, "goal is inside the obstacle"),
        ("hover", {"goal": [2, 0, 0.5]}, "load at the goal.*outside the volume"),
        ("hover", {"goal": None}, "either a goal"),
        ("square", {"nodes": 100}, "limit of 300 nodes"),
        ("hover", {"format_version": 2}, "format_version"),
    ],
)
def test_impossible_tasks_are_refused(name, changes, message):
    with pytest.raises(ConfigError, match=message):
        load_task(name, changes)


def test_the_command_writes_a_throw_that_hits(tmp_path):
    task = tmp_path / "mine.yaml"
    task.write_text("start: [0, 0, 1.2]\ntarget: {position: [2, 1, 0.3]}\nvehicle: {load_drag: 0}\n")
    result = CliRunner().invoke(build_app(), ["plan", str(task), "--out", str(tmp_path / "out"), "--json"])
    assert json.loads(result.stdout)["complementarity_residual"] < 1e-4
    assert (tmp_path / "out/trajectory.png").read_bytes().startswith(b"\x89PNG")
    table = np.genfromtxt(tmp_path / "out/trajectory.csv", delimiter=",", names=True)
    assert ",".join(table.dtype.names) == HEADER
    (last,) = table[table["release"] == 1]
    fall = np.roots([-9.81 / 2, last["load_vz"], last["load_z"] - 0.34]).max()
    miss = np.hypot(last["load_x"] + fall * last["load_vx"] - 2, last["load_y"] + fall * last["load_vy"] - 1)
    assert miss < 0.0501


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Waypoints", "Throw"])
def test_the_expert_succeeds_and_outscores_hovering_and_flying_blind(name):
    env = make(name, lag=0.06, wind={"speed": 1.5}, randomize={"load_mass": 0.2, "cable_length": 0.1})
    runs = {
        policy: run_episodes(env, make_expert(env, name=policy), range(3))
        for policy in ("nmpc", "straight", "hover")
    }
    assert runs["nmpc"]["success"].all() and not runs["straight"]["success"].any()
    assert runs["nmpc"]["return"].min() > max(
        runs[policy]["return"].max() for policy in ("straight", "hover")
    )


@pytest.mark.slow
def test_the_expert_waits_for_a_vehicle_that_somebody_else_holds_still():
    env = make("Waypoints", initial_swing_deg=0)
    expert = make_expert(env)
    (observation, _) = env.reset(seed=0)
    labels = []
    for _ in range(30):
        labels.append(expert.predict(observation)[0])
        observation = env.step(np.zeros(4))[0]
    assert np.abs(labels[0]).max() > 0.1
    assert np.ptp(labels, axis=0).max() < 0.05


@pytest.fixture
def carried_off():
    """An expert whose vehicle climbs for a second, whatever it commands; and a function that flies one step."""
    env = make("Waypoints", room=[12, 12, 8], cylinders=[], spheres=[])
    seen = [env.reset(seed=0)[0]]

    def step(action):
        seen[0], _, terminated, truncated, info = env.step(
            np.full(4, 0.4) if env.snapshot().time < 1 else action
        )
        return info if terminated or truncated else None

    # It plans again only once it has the controls back.
    return make_expert(env, config={"replan_interval": 1.1}), seen, step


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Waypoints", "Throw"])
def test_the_expert_labels_another_policys_flight_without_being_told(name):
    env = make(name, room=[12, 12, 8])
    expert = make_expert(env)
    told = make_expert(env)
    told.label_only()
    observation = env.reset(seed=0)[0]
    for _ in range(25):
        assert np.array_equal(expert.predict(observation)[0], told.predict(observation)[0])
        assert not expert.failed[0]
        observation = env.step(np.where(np.arange(env.action_space.shape[0]) < 4, 0.3, 0))[0]
    # It has planned again.
    assert expert.planned_path()["quad_position"][0, 2] > env.reset(seed=0)[0][2] + 0.3


@pytest.mark.slow
@pytest.mark.parametrize("labelling", [False, True])
def test_the_expert_plans_again_and_spreads_the_iterations_unless_it_only_labels(
    carried_off, labelling, monkeypatch
):
    expert, seen, step = carried_off
    if labelling:
        expert.label_only()
    iterations = []
    heights = []
    count = chain._IterationHook.eval
    info = None

    def counted(hook, arguments):
        result = count(hook, arguments)
        iterations[-1] += 1
        return result

    monkeypatch.setattr(chain._IterationHook, "eval", counted)
    while not info:
        iterations.append(0)
        info = step(expert.predict(seen[0])[0])
        heights.append(expert.planned_path()["quad_position"][0, 2])
    assert info["is_success"] and heights[38] > 3
    assert iterations[0] > 15 and sum(iterations[1:]) > 15
    assert max(iterations[1:]) > 15 if labelling else max(iterations[1:]) == 2


def test_a_copy_made_while_planning_continues_identically_and_no_thread_is_left(carried_off):
    expert, seen, step = carried_off
    threads = threading.active_count()
    while threading.active_count() == threads:
        assert not step(expert.predict(seen[0])[0])
    twin = pickle.loads(pickle.dumps(expert))
    dropped = copy.deepcopy(expert)
    dropped.predict(seen[0])
    assert threading.active_count() == threads + 2
    del dropped
    flown = 0
    while flown < 3:
        action = expert.predict(seen[0])[0]
        assert np.array_equal(twin.predict(seen[0])[0], action) and not step(action)
        flown += not expert.failed[0]
    for thread in threading.enumerate():
        if thread.name == "mavp-planner":
            thread.join(5)
    assert threading.active_count() == threads


def test_the_cable_has_bounded_derivatives_with_the_load_on_the_quadrotor():
    """Otherwise Fatrop may never return."""
    state = MOTION.symbol("x")
    curvature = ca.Function("f", [state], [ca.hessian(ca.sum1(cable_of(MOTION.split(state))[1]), state)[0]])
    for distance in np.geomspace(1e-7, 1, 15):
        assert float(ca.norm_inf(curvature(ca.evalf(MOTION.join(load_position=distance))))) < 1e4


def test_an_impossible_goal_is_flagged_and_the_next_episode_is_normal():
    env = make("Waypoints")
    expert = make_expert(env)
    (observation, _) = env.reset(seed=0)
    blocked = observation.copy()
    blocked[env.layout["goal"]] = env.layout.view(observation)["obstacles"]["position"][0]
    for hopeless in (blocked, np.zeros_like(observation), np.full_like(observation, 1e4)):
        assert np.isfinite(expert.predict(hopeless)[0]).all() and expert.failed.all()
    assert expert.predict(observation)[0] == pytest.approx(make_expert(env).predict(observation)[0])
    assert not expert.failed.any()


@pytest.mark.slow
def test_both_solvers_agree_on_the_tracking_problem():
    env = make("Throw")
    expert = make_expert(env)
    (observation, _) = env.reset(seed=0)
    reference = make_expert(env, solver="reference")
    for _ in range(6):
        action = expert.predict(observation)[0]
        assert reference.predict(observation)[0] == pytest.approx(action, abs=0.02)
        assert not reference.failed.any()
        observation = env.step(action)[0]
