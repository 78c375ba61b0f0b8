"""Ordinary input that only looks like a fault, beside the fault that it looks like."""

import gymnasium as gym
import numpy as np
import pytest

from mavp_gym.pilot import Pilot
from tests.pilot.conftest import ENV, STILL, hover
from tests.pilot.test_failing_safe import lab, people_seen

ODD = 0.123456789  # m, which is no whole number of millimetres


def closed_loop(env, pilot, steps, digits=15, every=1):
    """The statuses after the first 0.3 s and the last `info`, from the true state rounded to `digits`."""
    env, statuses = env.unwrapped, []
    env.reset(seed=0)
    pilot.reset(seed=0)
    for step in range(steps):
        now = env.snapshot()
        if step % every == 0:
            pilot.measure(
                now.time,
                drone=now.quad_position.round(digits),
                attitude=now.quad_rotation,
                load=now.load_position.round(digits),
                people=dict(enumerate(now.humans.round(digits))),
            )
        command = pilot.command(now.time)
        statuses.append(command.status)
        *_, terminated, truncated, info = env.step(command.action)
        if terminated or truncated:
            break
    return set(statuses[6:]), info


def watch(pilot, people, seconds=2.0):
    """The commands after the first, for a noisy drone and the people exactly as `people(time)` gives them."""
    commands = []
    for time in np.arange(0, seconds, 0.05):
        pilot.measure(time, people=people(time))
        commands.append(hover(pilot, time))
    return commands[1:]


def statuses(commands):
    return {command.status for command in commands}


def jitter(time):
    return 1e-3 * np.sin(1e3 * time + 1)


@pytest.mark.parametrize("digits", [15, 3])
def test_a_noiseless_drone_at_rest_beside_a_person_at_rest_flies(digits):
    scene = {"n_humans": 0, "walkers": [{"path": [[1, ODD]], "speed": 0}], "start": [-1, 0, 1.5]}
    env = gym.make(ENV, conditions="sensing", initial_swing_deg=0, **scene)
    assert closed_loop(env, Pilot(env, "hover"), 80, digits)[0] == {"flying"}
    assert env.unwrapped.snapshot().quad_position == pytest.approx((-1, 0, 1.5), abs=0.1)


def test_five_frames_a_second_deliver_the_load():
    found, info = closed_loop(*lab(), 200, every=4)
    assert found == {"flying"} and info["is_success"]


@pytest.mark.parametrize(
    ("people", "last"),
    [
        (lambda time: {"ann": (0.5, 1.0)}, "flying"),
        (lambda time: {"ann": (round(2 - max(1 - time, 0) ** 2 / 2, 2), 1.0)}, "flying"),
        (lambda time: {"ann": (1 + jitter(min(time, 1)), 1), "bob": (2 + jitter(time), 0)}, "flying"),
        (lambda time: {"ann": (1 + jitter(min(time, 1)), 1)}, "stale"),
        (lambda time: {"ann": (round(min(time, 1), 2), 1.0), "bob": (2 + jitter(time), 0)}, "stale"),
        (lambda time: {"ann": (1, 1), "bob": (2, 0), "eve": (2, 1)}, "stale"),
    ],
    ids=["typed", "stops", "hidden", "frozen", "frozen in mid-stride", "frozen crowd"],
)
def test_a_person_at_rest_is_told_from_a_frozen_one(make_pilot, people, last):
    pilot = make_pilot("hover")
    commands = watch(pilot, people)
    assert statuses(commands) == {"flying", last} or statuses(commands) == {last}
    assert commands[-1].status == last and len(people_seen(pilot)) == len(people(0))


def test_a_person_on_the_floor_has_a_twin_until_their_y_cannot_be_a_height(make_pilot):
    pilot = make_pilot("hover")
    assert statuses(watch(pilot, lambda time: {"ann": (2, 1 + jitter(time), jitter(time))})) == {"flying"}
    assert sorted(people_seen(pilot)["position"][:, 1]) == pytest.approx([0, 1], abs=0.01)
    pilot = make_pilot("hover")
    assert statuses(watch(pilot, lambda time: {"ann": (2, 1 - time / 2, jitter(time))})) == {"flying"}
    assert len(people_seen(pilot)) == 1


def test_a_newcomer_who_walks_past_a_hidden_person_does_not_replace_them(make_pilot):
    def people(time):
        return {"ann": (2 + jitter(time), 0)} if time < 0.5 else {"bob": (1.6, 1.9 - time)}

    pilot = make_pilot("hover")
    watch(pilot, people, 3.2)
    assert len(people_seen(pilot)) == 2


def test_a_walker_who_is_given_new_ids_stays_one_person(make_pilot):
    pilot = make_pilot("hover")
    assert statuses(watch(pilot, lambda time: {int(time / 0.7): (time + ODD, 1)}, 2.05)) == {"flying"}
    assert len(people_seen(pilot)) == 1


def test_a_pilot_that_has_stopped_does_not_pass_the_check(make_pilot):
    pilot = make_pilot("hover")
    hover(pilot, 0)
    pilot.measure(0.05, **STILL)
    assert not pilot.check(0.05).problem
    pilot.stop()
    assert "call reset" in pilot.check(0.06).problem
