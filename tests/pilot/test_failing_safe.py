"""The check before flight, the monitor and the fallback, judged by the simulator's true state."""

import functools

import gymnasium as gym
import numpy as np
import pytest

from mavp_gym import ConfigError
from mavp_gym.pilot import Pilot, rehearse
from tests.pilot.conftest import ENV, STILL, hover

STANDING = {"n_humans": 0, "walkers": [{"path": [[0, 0]], "speed": 0}]}


@functools.cache
def lab(people=False):
    env = gym.make(ENV, conditions="field", time_limit=10, **STANDING if people else {"n_humans": 0})
    return env, Pilot(env, "pretrained")


def people_seen(pilot):
    slots = pilot._env.layout.view(pilot.observation)["obstacles"]
    return slots[slots["present"] > 0]


@pytest.mark.parametrize(
    ("mistake", "size", "words"),
    [
        ("y-up", None, "z must point up"),
        ("north-east-down", None, "north-east-down"),
        ("scale", 100, "centimetres"),
        ("swapped", None, "swapped"),
        ("frozen", None, "do not change"),
        ("quaternion-wxyz", None, "quaternion"),
        ("load-lost", None, "no reading of the load"),
        ("people-scale", 1000, "Give metres"),
        ("people-scale", 100, "Give metres"),
        ("person-frozen", None, "do not change"),
    ],
)
def test_a_mistake_before_flight_is_named_and_nothing_flies(mistake, size, words):
    result = rehearse(*lab(people=True), [0], mistake=mistake, size=size)
    assert result["refused_rate"] == 1 and words in result["first_reason"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mistake", "size", "onset"),
    [
        ("heading", 180, 0),
        ("heading", -45, 0),
        ("yaw", 90, 0),
        ("yaw", 45, 0),
        ("heading", 90, 1),
        ("yaw", 180, 1),
    ],
)
def test_a_wrong_heading_is_measured_and_the_load_is_delivered(mistake, size, onset):
    env, pilot = lab()
    assert rehearse(env, pilot, [1], mistake=mistake, size=size, onset=onset)["success_rate"] == 1
    assert np.cos(pilot.diagnostics()["heading_error"] - np.radians(size)) > np.cos(np.radians(20))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("faults", "words"),
    [
        ({"mistake": "load-lost"}, "no reading of the load"),
        ({"mistake": "attitude-lost"}, "attitude"),
        ({"mistake": "frozen"}, "do not change"),
        ({"mistake": "swapped"}, "swapped"),
        ({"mistake": "y-up"}, "z must point up"),
        ({"mistake": "people-frozen"}, "do not change"),
        ({"mistake": "people-scale"}, "Give metres"),
        ({"blackout": (1.2, 9)}, "no reading of the drone"),
    ],
)
def test_a_fault_in_flight_is_named_and_the_drone_brakes(faults, words):
    env, pilot = lab(people=True)
    speeds, commands = [], []

    class Watched(Pilot):
        def command(self, time):
            speeds.append(np.linalg.norm(env.unwrapped.snapshot().quad_velocity))
            commands.append(super().command(time))
            return commands[-1]

    watched = Watched(env, pilot.policy)
    result = rehearse(env, watched, [1], **{"onset": 1.2, "patience": 2.5} | faults)
    assert result["unsafe_rate"] == result["success_rate"] == 0 and words in commands[-1].reason
    assert max(speeds) > 2.5 and speeds[-1] < 0.8  # it may be moving to more open space


@pytest.mark.slow
@pytest.mark.parametrize("mistake", ["quaternion-xyzw", "left-handed"])
def test_motion_that_no_heading_explains_stops_the_policy(mistake):
    result = rehearse(*lab(), [1], mistake=mistake, patience=3)
    assert result["alarm_rate"] == 1 and result["unsafe_rate"] == 0 and "The drone" in result["first_reason"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "faults",
    [{}, {"blackout": (1, 3)}, {"onset": 1, "clock_step": 0.051}, {"onset": 1, "clock_step": 500}],
)
def test_the_flight_goes_on_after_a_passing_fault(faults):
    result = rehearse(*lab(), [2], **faults)
    assert result["success_rate"] == 1 and result["alarm_rate"] == ("blackout" in faults)


def test_a_time_just_before_the_last_repeats_the_command(make_pilot):
    pilot = make_pilot("hover")
    command = hover(pilot, 5.0)
    assert pilot.command(4.999) is command
    assert pilot.command(0.0).status == hover(pilot, 5.1).status == "flying"


def test_a_standing_person_whose_marker_is_hidden_is_flown_round():
    result = rehearse(*lab(people=True), [0, 1], mistake="person-hidden", onset=0.1)
    assert result["unsafe_rate"] == 0 and result["success_rate"] == 1


def test_a_person_given_with_y_up_is_refused_or_avoided_in_both_places():
    result = rehearse(*lab(people=True), [0, 1], mistake="people-y-up")
    assert result["unsafe_rate"] == 0 and result["success_rate"] == 1
    env = gym.make(ENV, conditions="field")
    assert "z up" in rehearse(env, Pilot(env, "hover"), [0], mistake="people-y-up")["first_reason"]


def test_the_wind_is_still_known_just_after_a_wrong_heading_is_found():
    env = gym.make(ENV, conditions="field", n_humans=0, wind={"speed": 1.5, "speed_drop": 0, "gust": 0})
    errors = []

    class Watched(Pilot):
        def command(self, time):
            command = super().command(time)
            if self.diagnostics()["heading_error"]:
                wind = self._estimator.predict(0.0).wind
                errors.append(np.linalg.norm(wind - env.unwrapped.snapshot().wind))
            return command

    rehearse(env, Watched(env, lab()[1].policy), [1], mistake="yaw", size=180)
    assert max(errors[:5]) < 0.6


def test_the_fallback_steps_aside_for_a_person():
    walker = {"path": [[2.5, 0], [-3, 0]], "speed": 1.0}
    scene = {"n_humans": 0, "walkers": [walker], "start": [0, 0, 1.3], "time_limit": 5}
    env = gym.make(ENV, conditions="sensing", **scene)
    assert rehearse(env, Pilot(env, "hover"), [0])["breach_rate"] == 1
    assert rehearse(env, Pilot(env, "hover"), [0], mistake="load-lost", onset=0.3)["unsafe_rate"] == 0


def test_who_vanishes_stays_unless_they_left_or_have_a_new_id(make_pilot):
    pilot = make_pilot("hover")
    for step in range(70):
        time = step * 0.05
        people = (
            {"standing": (2, 1), "leaving": (-1, 0.2 + time), "old": (-2, -1)}
            if time < 1
            else {"new": (-2, -1)}
        )
        assert hover(pilot, time, people=people).status == "flying"
    found = people_seen(pilot)
    assert np.array(sorted(found["position"][:, :2].tolist())) == pytest.approx(
        np.array([(-2, -1), (2, 1)]), abs=0.02
    )
    pilot.forget("standing")
    hover(pilot, 3.5, people=people)
    assert len(people_seen(pilot)) == 1


def test_who_vanishes_during_the_check_before_flight_is_an_obstacle(make_pilot):
    pilot = make_pilot("hover")
    pilot.measure(0, **STILL, people={"ann": (1, 1)})
    pilot.check(0)
    assert hover(pilot, 5, people={}).status == "flying"
    assert people_seen(pilot)["position"][0] == pytest.approx((1, 1, 0.9))


def test_commands_that_were_not_sent_while_it_waited_do_no_harm(make_pilot):
    """An autopilot holds the drone still beside a person, from whom the fallback would move away."""
    pilot, people = make_pilot("hover", goal=None, conditions="field"), {"ann": (0.5, 0)}
    waited = [hover(pilot, step * 0.05, people=people) for step in range(60)]
    assert {command.status for command in waited} == {"waiting"} and waited[-1].action[0] < -0.5
    pilot.set_goal((-2, 0, 0.6))
    assert {hover(pilot, 3 + step * 0.05, people=people).status for step in range(30)} == {"flying"}
    assert pilot.diagnostics()["heading_error"] == 0
    assert np.linalg.norm(pilot.estimate()["quad_velocity"]) < 0.05


def test_a_walker_is_followed_past_an_outlier_and_a_jump(make_pilot):
    pilot, seen = make_pilot("hover"), []
    for step in range(70):
        time = step * 0.05
        ann = (-1 + time, 1 + 1.5 * (step == 20) - 2 * (step >= 30), 1.7)
        assert hover(pilot, time, people={"ann": ann} if step < 40 else {}).status == "flying"
        seen.append(people_seen(pilot)[0])
    assert seen[20]["position"] == pytest.approx((0, 1, 0.9), abs=0.03)
    assert seen[29]["velocity"] == pytest.approx((1, 0, 0), abs=0.05)
    assert seen[69]["position"] == pytest.approx((1.95, -1, 0.9), abs=0.1) and not seen[69]["velocity"].any()


def test_constant_readings_are_frozen_but_a_simulators_true_state_is_not(make_pilot):
    pilot = make_pilot("hover")
    for step in range(10):
        pilot.measure(step * 0.05, **STILL)
        assert pilot.command(step * 0.05).status == "waiting"
    env = gym.make(ENV, initial_swing_deg=0, **STANDING).unwrapped
    env.reset(seed=0)
    pilot.reset(seed=0)
    for _ in range(30):
        now = env.snapshot()
        pose = {"drone": now.quad_position, "attitude": now.quad_rotation, "load": now.load_position}
        pilot.measure(now.time, **pose, people=dict(enumerate(now.humans)))
        command = pilot.command(now.time)
        env.step(command.action)
    assert command.status == "flying"


def test_the_pilot_plans_with_the_thrust_that_there_is():
    with pytest.raises(ConfigError, match="no margin of thrust"):
        Pilot(gym.make(ENV), "hover", max_thrust=0.44)
    light = gym.make(ENV, vehicle={"load_mass": 0.003})
    pilot = Pilot(light, "hover", max_thrust=0.44)
    assert pilot.units.to_values(np.ones(3), 0)["thrust"] == pytest.approx(0.44)
    with pytest.raises(ConfigError, match="made for more thrust"):
        Pilot(light, pilot.policy, max_thrust=0.44)
