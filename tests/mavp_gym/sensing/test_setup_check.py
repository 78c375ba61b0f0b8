"""The check before flight, on a pendulum that is written out by hand."""

import numpy as np
import pytest

from mavp_gym.sensing.setup_check import check_setup

TIME = np.arange(50) / 100
LAB = {"cable": (0.3, 0.7), "room": (6, 3, 2.6)}


def readings(airborne=True):
    rng = np.random.default_rng(0)
    swing = 0.4 * np.cos(4.4 * TIME)
    quad = np.tile([-2.0, 0.8, 1.3 if airborne else 0.03], (len(TIME), 1))
    hanging = 0.5 * np.c_[np.sin(swing), 0 * swing, -np.cos(swing)]
    load = quad + (hanging if airborne else (0.2, 0, -0.02))
    return quad + rng.normal(0, 0.001, quad.shape), load + rng.normal(0, 0.001, load.shape)


@pytest.mark.parametrize("airborne", [True, False])
def test_good_readings_pass_with_outliers_and_bodies_in_different_rows(airborne):
    quad, load = readings(airborne)
    quad[::2] = load[1::2] = np.nan
    quad[5] = load[8] = 40, 0, -3
    assert check_setup(TIME, quad, load, np.tile([0, 0, 1], (50, 1)), airborne=airborne, **LAB) is None
    assert check_setup(TIME, quad, None, airborne=airborne, **LAB) is None


@pytest.mark.parametrize("known", [{}, LAB])
@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda quad, load: (quad[:, [0, 2, 1]], load[:, [0, 2, 1]]), "along y. The axis z must point up"),
        (lambda quad, load: (quad * (1, -1, -1), load * (1, -1, -1)), "north-east-down"),
        (lambda quad, load: (load, quad), "swapped"),
        (lambda quad, load: (1000 * quad, 1000 * load), "not millimetres"),
        (lambda quad, load: (100 * quad, 100 * load), "centimetres"),
        (lambda quad, load: (quad[[0] * 50], load), "the drone do not change"),
        (lambda quad, load: (quad, load[[0] * 50]), "the load do not change"),
        (lambda quad, load: (quad, np.nan * load), "no reading of the load"),
        (lambda quad, load: (quad, load - np.outer(2 * TIME - 0.4, (0, 0, 0.5))), "one distance"),
    ],
)
def test_a_mistake_is_named(spoil, words, known):
    assert words in str(check_setup(TIME, *spoil(*readings()), **known))


def test_the_room_the_floor_and_the_attitude_are_checked():
    quad, load = readings()
    assert check_setup(TIME, quad + 3, load + 3) is None
    assert "outside the room" in str(check_setup(TIME, quad + 3, load + 3, **LAB))
    assert "rest on the floor" in str(check_setup(TIME, quad, load, airborne=False))
    assert "quaternion" in str(check_setup(TIME, quad, load, np.tile([0, 0, -1], (50, 1))))


def test_rounded_positions_may_repeat_on_the_floor_while_the_attitude_changes():
    quad, load = (each[[0] * 50].round(3) for each in readings(airborne=False))
    level = np.tile([0.0, 0, 1], (50, 1))
    live = level + np.random.default_rng(0).normal(0, 1e-3, (50, 3))
    assert check_setup(TIME, quad, load, live, airborne=False) is None
    assert "do not change" in str(check_setup(TIME, quad, load, level, airborne=False))
    assert "do not change" in str(check_setup(TIME, quad + level, None, live))
