"""A pilot against the simulator's true state, with each fault of real measurements."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mavp_gym import ConfigError
from mavp_gym.pilot import Pilot
from tests.pilot.conftest import ENV, GOAL, STILL, Weave, hover

TICK, TICKS = 0.01, 5  # of the truth; and in a control period
EPOCH = 1.8e9  # s, as `time.time()` gives


def fly(pilot, seconds=2.5, corrupt=lambda time, frame: [(time, time, frame)], is_due=None):
    """`corrupt` gives the (arrival, timestamp, frame) of what is delivered. Returns (truth, command, estimate)s."""
    world = {"control_period": TICK, "lag": pilot.config.lag, "n_humans": 0, "room": [40, 40, 10]}
    env, waiting, log = gym.make(ENV, **world).unwrapped, [], []
    env.reset(seed=3, options={"quad_position": [-2, 0, 1.8], "swing_deg": [5, 0]})
    for tick in range(round(seconds / TICK)):
        now = env.snapshot()
        frame = {"drone": now.quad_position, "attitude": now.quad_rotation, "load": now.load_position}
        waiting += corrupt(now.time, frame)
        for _, stamp, frame in (each for each in waiting if each[0] <= now.time):
            pilot.measure(EPOCH + stamp, **frame)
        waiting = [each for each in waiting if each[0] > now.time]
        if is_due(tick) if is_due else tick % TICKS == 0:
            command = pilot.command(EPOCH + now.time)
            log.append((now, command, pilot.estimate()))
        env.step(command.action)
    return log


def worst(log, name, after=0.5):
    return max(np.linalg.norm(found[name] - getattr(now, name)) for now, _, found in log if now.time >= after)


def statuses(log, start, end):
    return {command.status for now, command, _ in log if start <= now.time < end}


def test_the_estimate_follows_the_truth(make_pilot):
    log = fly(make_pilot())
    assert statuses(log, 0.01, 9) == {"flying"}
    assert max(np.linalg.norm(now.load_velocity) for now, *_ in log) > 0.8
    assert worst(log, "load_position") < 0.002 and worst(log, "load_velocity") < 0.02


def test_the_observation_is_the_simulators(make_pilot):
    env, pilot = (
        gym.make(ENV, lag=0.05, randomize={"load_mass": 0, "cable_length": 0}).unwrapped,
        make_pilot(),
    )
    observation = env.reset(seed=1)[0]
    pilot.set_goal(env.snapshot().goal)
    for _ in range(20):
        now, expected = env.snapshot(), env.layout.view(observation)
        pose = {"drone": now.quad_position, "attitude": now.quad_rotation, "load": now.load_position}
        pilot.measure(now.time, **pose, people=dict(enumerate(now.humans)))
        observation = env.step(pilot.command(now.time).action)[0]
    found = env.layout.view(pilot.observation)
    assert found["time"] == pytest.approx(expected["time"] - pilot.period)  # it waited for a second reading
    assert expected["obstacles"]["present"].sum() > 1
    for name in env.layout.keys() - {"obstacles", "time"}:
        assert found[name] == pytest.approx(expected[name], abs=0.03), name
    for name, tolerance in {"present": 0, "size": 0, "position": 0.05, "velocity": 0.5}.items():
        assert found["obstacles"][name] == pytest.approx(expected["obstacles"][name], abs=tolerance), name


def test_late_and_shuffled_readings_give_the_estimate_of_punctual_ones(make_pilot):
    rng = np.random.default_rng(0)

    def delay(time, frame):
        return [(time + rng.uniform(0, 0.2) * (0.1 < time < 1.5), time, frame)]

    roomy = {"room": [40, 40, 10], "n_humans": 0}  # so that both start at full tilt
    punctual, late = fly(make_pilot(**roomy), 2), fly(make_pilot(**roomy), 2, delay)
    assert worst(late, "load_position") < 0.01
    assert any(
        (a[2]["load_velocity"] != b[2]["load_velocity"]).any()
        for a, b in zip(punctual[1:], late[1:], strict=True)
    )
    assert late[-1][2]["load_velocity"] == pytest.approx(punctual[-1][2]["load_velocity"], abs=1e-9)


def test_latency_is_predicted_across_and_each_source_may_have_its_own(make_pilot):
    def split(time, frame):
        load = {"load": frame.pop("load")}
        return [(time + 0.02, time, frame)] if round(time / TICK) % 3 else [(time + 0.08, time, load)]

    log = fly(make_pilot(), corrupt=split)
    assert statuses(log, 0, 0.05) == {"waiting"} and statuses(log, 0.15, 9) == {"flying"}
    assert worst(log, "load_position", 1) < 0.005


@pytest.mark.parametrize("jitter", [0, 0.01, 0.025])
def test_the_timestamps_error_is_measured_and_allowed_for(make_pilot, jitter):
    pilot, rng = make_pilot(), np.random.default_rng(0)
    log = fly(
        pilot, 3, lambda time, frame: [(time, time + rng.normal(0, jitter), frame)] * (rng.random() > 0.05)
    )
    assert statuses(log, 0.2, 9) == {"flying"}
    assert pilot.diagnostics()["jitter"] == pytest.approx(jitter, rel=0.35, abs=0.001)
    assert worst(log, "load_velocity", 1) < 0.02 + 5 * jitter


def test_irregular_and_missed_calls(make_pilot):
    ticks = set(np.cumsum([0, *np.random.default_rng(0).choice([4, 4, 5, 6, 7, 12], 60)]))
    log = fly(make_pilot(), is_due=ticks.__contains__)
    assert statuses(log, 0.01, 9) == {"flying"} and worst(log, "load_velocity") < 0.03


def test_a_faster_loop_gets_a_new_command_once_a_period(make_pilot):
    log = fly(make_pilot(), 2, is_due=lambda tick: True)
    assert len({id(command) for _, command, _ in log}) in (40, 41)


def test_outliers_and_a_mistracked_stretch_are_refused(make_pilot):
    pilot, rng, spoiled = make_pilot(), np.random.default_rng(0), []

    def spoil(time, frame):
        if 1.0 < time < 1.2:
            spoiled.append(frame.update(load=frame["load"] + (0.1, 0.11, 0)))
        elif time > 0.2 and rng.random() < 0.1:
            name, turned = rng.choice(list(frame)), frame["attitude"] * (-1, -1, 1)
            spoiled.append(
                frame.update({name: turned if name == "attitude" else frame[name] + (0, 0.2, 0.1)})
            )
        return [(time, time, frame)]

    log = fly(pilot, corrupt=spoil)
    assert statuses(log, 0.01, 9) == {"flying"} and worst(log, "load_velocity") < 0.03
    assert pilot.diagnostics()["outliers"] >= len(spoiled) > 30
    assert max(abs(command.heading) for _, command, _ in log) < 0.1


@pytest.mark.parametrize("wrong", [0, 1, 3])
def test_an_outlier_among_the_first_readings_is_got_over(make_pilot, wrong):
    def spoil(time, frame):
        return [(time, time, frame | {"load": frame["load"] + (0.15 * (round(time / TICK) == wrong), 0, 0)})]

    assert worst(fly(make_pilot(), 1, spoil), "load_velocity") < 0.03


@pytest.mark.parametrize(
    ("fault", "timeout", "words"),
    [
        (lambda frame, last: {}, 0.25, "no reading of the drone's position for"),
        (lambda frame, last: frame | {"attitude": None}, 0.25, "no reading of the drone's attitude"),
        (lambda frame, last: frame | {"load": [np.nan] * 3}, 0.5, "no reading of the load"),
        (lambda frame, last: frame | {"load": (0, 0, 0)}, 0.5, "does not fit vehicle.cable_length"),
        (lambda frame, last: frame | {"people": None}, 0.5, "no reading of people"),
        (lambda frame, last: last, 0.25, "do not change"),
    ],
)
def test_stale_data_is_named_and_fresh_data_gives_a_new_start(make_pilot, fault, timeout, words):
    pilot, last = make_pilot(), {}

    def spoil(time, frame):
        if 0.8 < time < 1.6:
            return [(time, time, fault(frame | {"people": {}}, last))]
        last.update(frame, people={})
        return [(time, time, dict(last))]

    log = fly(pilot, corrupt=spoil)
    assert statuses(log, 0.01, 0.79 + timeout) == statuses(log, 1.74, 9) == {"flying"}
    stale = [command for now, command, _ in log if 0.84 + timeout < now.time < 1.59]
    assert all(command.status == "stale" and words in command.reason for command in stale)
    assert stale and worst(log, "load_velocity", 2.0) < 0.03
    assert sum(pilot.policy.starts) == 3  # on the ground, at first and after the fallback


def test_more_people_than_tracks_is_a_problem(make_pilot):
    pilot = make_pilot()
    for first in (0, 100):
        command = hover(pilot, first / 2000, people={first + j: (2, 2) for j in range(100)})
    assert "More than 128" in command.reason


def test_boxes_are_at_their_centres_or_as_measured(make_pilot):
    fixed, swaying = {"center": [1, 1, 1], "jitter": [0.3, 0, 0]}, {"center": [0, -1, 1], "sway": [0.5, 0, 0]}
    boxes = {"fixed": fixed | {"size": [0.2] * 3}, "door": swaying | {"size": [0.3] * 3}}
    pilot = make_pilot("hover", boxes=boxes)
    assert "the box 'door'" in hover(pilot, 0).reason
    assert hover(pilot, 0.05, boxes={"door": (0.3, -1, 1)}).status == "flying"
    slots = pilot._env.layout.view(pilot.observation)["obstacles"]
    assert slots["position"][:2] == pytest.approx(np.array([(0.3, -1, 1), (1, 1, 1)]), abs=0.01)


def test_a_long_flight_is_a_series_of_episodes_with_the_policys_state_kept(make_pilot):
    pilot = make_pilot(time_limit=0.5)
    fly(pilot, 1.2)
    assert np.flatnonzero(pilot.policy.starts[1:]).tolist() == [0, 10, 20] and pilot._policy_state == 3


def test_it_waits_for_a_goal_and_says_when_it_has_arrived(make_pilot):
    pilot, commands = make_pilot("hover", goal=None), []
    for step in range(20):
        if step == 3:
            pilot.set_goal((0, 0.1, 1.0))
        commands.append(hover(pilot, step * 0.05))
    assert (commands[2].status, commands[3].status) == ("waiting", "flying") and "set_goal" in commands[
        2
    ].reason
    assert [command.arrived for command in commands] == [False] * 13 + [True] * 7


def test_a_policy_that_fails_in_flight_leaves_it_to_the_fallback(make_pilot):
    class Fragile(Weave):
        def predict(self, *arguments, **keywords):
            action, state = super().predict(*arguments, **keywords)
            return action * (np.nan if len(self.starts) == 5 else 1), state

    commands = [command for _, command, _ in fly(make_pilot(Fragile), 0.35)]
    assert [command.status for command in commands[3:6]] == ["flying", "failed", "flying"]
    assert "must be finite" in commands[4].reason and np.isfinite(commands[4].action).all()


@pytest.mark.parametrize(
    ("stamp", "clock", "scale", "words"),
    [
        (lambda t: t, lambda t: t, 1000, "Give metres"),
        (lambda t: t + EPOCH, lambda t: t, 1, "ahead of the time of the command"),
        (lambda t: t - 0.4, lambda t: t, 1, "0.4 s behind"),
        (lambda t: 1000 * t, lambda t: 1000 * t, 1, "Are the times in seconds"),
    ],
)
def test_wrong_units_and_clocks_are_named(make_pilot, stamp, clock, scale, words):
    pilot = make_pilot()
    for time in (0, 0.05, 0.1):
        pilot.measure(stamp(time), **{name: np.multiply(value, scale) for name, value in STILL.items()})
        command = pilot.command(clock(time))
    assert command.status != "flying" and words in command.reason


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda pilot: pilot.measure(np.nan), "time must be one finite number"),
        (lambda pilot: pilot.measure(0, drone=(1, 2)), "drone must be a position of 3"),
        (lambda pilot: pilot.measure(0, load="here"), "load must be an array"),
        (lambda pilot: pilot.measure(0, attitude=(0, 0, 0, 1)), "order is ambiguous"),
        (lambda pilot: pilot.measure(0, attitude=(0, 10, 90)), "radians, not degrees"),
        (lambda pilot: pilot.measure(0, attitude=np.diag([1, 1, -1])), "right-handed"),
        (lambda pilot: pilot.measure(0, people=[(1, 2)]), "people must be a mapping"),
        (lambda pilot: pilot.measure(0, people={7: (1,)}), r"people\[7\] must be a position of 2 or 3"),
        (lambda pilot: pilot.measure(0, people=dict.fromkeys(range(129), (1, 1))), "the limit is 128"),
        (lambda pilot: pilot.measure(0, boxes={"door": (1, 1, 1)}), "swaying boxes: none"),
        (lambda pilot: pilot.set_goal((50, 0, 1)), "outside the room"),
        (lambda pilot: pilot.check(0, "flying"), "phase is 'flying'"),
        (lambda pilot: pilot.override({"pitch": 0}), "mapping of pitch, roll, thrust"),
        (lambda pilot: pilot.estimate(-1), "ahead is -1"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(make_pilot, call, words):
    pilot = make_pilot()
    hover(pilot, 0, attitude=Rotation.identity())
    with pytest.raises(ValueError, match=words):
        call(pilot)
    assert pilot.command(0.05).status == "flying"
    assert pilot._env.layout.view(pilot.observation)["goal"] == pytest.approx(GOAL)


def test_what_cannot_be_flown_is_refused_on_the_ground(make_pilot):
    class Privileged(Weave):
        privileged = True

    class Short(Weave):
        def predict(self, *arguments, **keywords):
            return [0, 0], None

    with pytest.raises(ConfigError, match="true state"):
        make_pilot(Privileged)
    with pytest.raises(ValueError, match="pitch, roll, thrust"):
        make_pilot(Short)
    for name, words in {
        "Tracking": "sensor of its own",
        "Throw": "lets go",
        "Team": "several drones",
    }.items():
        with pytest.raises(ConfigError, match=words):
            Pilot(gym.make(f"MAVP{name}-v0"), "hover")
    with pytest.raises(ConfigError, match="stale_after is 250"):
        Pilot(gym.make(ENV), "hover", stale_after=250)


def test_an_environment_with_exact_sensing_is_flown_as_in_the_field():
    field, pilot = gym.make(ENV, conditions="field").unwrapped.config, Pilot(gym.make(ENV), "hover")
    assert pilot.config == field
    assert Pilot(gym.make(ENV, lag=0.1), "hover").config.lag == 0.1


def test_any_readings_give_finite_commands_within_the_limits(make_pilot):
    pilot, rng, time, seen = make_pilot("nmpc", conditions="field"), np.random.default_rng(0), 0.0, set()
    seen.add(hover(pilot, time).status)
    for _ in range(400):
        time += rng.choice([0, 0.01, 0.05, 0.05, 0.05, 0.4])
        for _ in range(rng.integers(6)):
            noise = rng.normal(size=(4, 3)) * rng.choice([0, 0.001, 0.03, 1, 1e300, np.nan], (4, 1))
            frame = {"drone": noise[0] + STILL["drone"], "load": noise[1] + STILL["load"]}
            people = {rng.integers(9): noise[3]}
            pilot.measure(
                time + rng.normal(-0.02, 0.03), **frame, attitude=noise[2].clip(-3, 3), people=people
            )
        command = pilot.command(time)
        seen.add(command.status)
        assert np.abs(command.action).max() <= 1 and np.isfinite(list(command.values.values())).all()
    assert seen >= {"flying", "stale"}
