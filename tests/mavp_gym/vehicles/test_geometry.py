"""Every body and cable that a vehicle lists collides, counts for conduct, and is drawn."""

import dataclasses
import math

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest

from mavp_gym import ConfigError
from mavp_gym.evaluation import record_flight
from mavp_gym.extend import POSITION, Airframe, Bebop, Cable, Layout
from mavp_gym.rendering.frame import draw_frame
from mavp_gym.world.contact import ROOM

BESIDE = ca.DM([0, 1.5, 0])


class Escorted(Bebop):
    """A second drone keeps its place beside the first, and holds the load on a second cable."""

    name = "escorted"
    bullet_model = Bebop.bullet_model

    def geometry(self, x, p):
        parts = super().geometry(x, p)
        escort = Airframe(x.quad_position + BESIDE, x.quad_velocity, ca.SX.eye(3), 0.1, 0.05)
        return parts | {"second cable": Cable("escort", "load"), "escort": escort}


def make(**keywords):
    scene = {
        "n_humans": 0,
        "room": [12, 6, 3],
        "start": [-2, 0, 2],
        "goal": [2, 0, 2],
        "initial_swing_deg": 0,
    }
    return gym.make("MAVPHumans-v0", **scene | {"vehicle_type": "escorted"} | keywords).unwrapped


class ToGoal:
    def __init__(self, env):
        self.layout = env.layout

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        seen = self.layout.view(observation)
        pull = np.clip(0.6 * (seen["goal"] - seen["quad_position"]), -0.6, 0.6)
        return (pull - 0.7 * seen["quad_velocity"]) * [1, -1, 1], state


def fly(env, action=None):
    """The last `info`, and the episode's record."""
    observation = env.reset(seed=0)[0]
    ended = False
    while not ended:
        observation, _, *ends, info = env.step(action or ToGoal(env).predict(observation)[0])
        ended = any(ends)
    return info, env.simulator.episodes[0]


def met(env, touch):
    return env.task.vehicle().part_names[touch["part"]], touch["obstacle"]


@pytest.fixture(params=["native", "pybullet"])
def backend(request):
    if request.param == "pybullet":
        pytest.importorskip("pybullet")
    return request.param


@pytest.mark.parametrize(("part", "y"), [("escort", 1.5), ("second cable", 0.75), (None, -1.5)])
def test_a_second_drone_and_its_cable_do_not_fly_through_a_wall(backend, part, y):
    wall = {"center": [0, y, 1.5], "size": [0.01, 0.3, 3]}
    env = make(boxes=[{"center": [4, -2, 1], "size": [1, 1, 1]}, wall], backend=backend)
    info, episode = fly(env)
    assert (info["collision"], info["is_success"]) == (part is not None, part is None)
    if part:
        assert met(env, episode["collision"]) == (part, 1)


def test_a_second_drone_must_stay_in_the_room_and_out_of_keep_out_zones(backend):
    env = make(solid_room=True, backend=backend)
    info, episode = fly(env, [0, -0.2, 0])
    assert info["collision"] and met(env, episode["collision"]) == ("escort", ROOM)
    assert env.snapshot().quad_position[1] == pytest.approx(3 - 1.5 - 0.1, abs=0.05)
    env = make(backend=backend)
    assert fly(env, [0, -0.2, 0])[0]["out_of_bounds"]
    assert env.snapshot().quad_position[1] == pytest.approx(3 - 1.5, abs=0.05)
    env = make(walkers=[{"path": [[0, 1.9]], "speed": 0}], keep_out=0.15, backend=backend)
    info, episode = fly(env)
    assert info["breach"] and met(env, episode["breach"]) == ("escort", 0)


def test_conduct_and_pictures_include_a_second_drone():
    env = make(walkers=[{"path": [[0, 1.9]], "speed": 0}])
    flight = record_flight(env, ToGoal(env), 0)
    # From the escort's lower rim to the top edge of a person's box.
    expected = math.hypot(1.9 - 0.2 - 1.5 - 0.1, 2 - 0.05 - 1.8)
    assert flight.summary()["person_distance"] == pytest.approx(expected, abs=0.002)
    snapshot = flight.snapshots[0]
    assert snapshot.geometry["escort"].position == pytest.approx([-2, 1.5, 2])
    alone = {name: snapshot.geometry[name] for name in ("drone", "load", "cable")}
    frames = [
        draw_frame(each, env.config) for each in (snapshot, dataclasses.replace(snapshot, geometry=alone))
    ]
    assert (frames[0] != frames[1]).any(axis=2).sum() > 100


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        ({"rope": Cable("drone", "hook")}, "cable 'rope' ends at 'hook'"),
        ({"tail": 1}, "gives 'tail' the type int"),
    ],
)
def test_a_wrong_part_is_named(extra, cause):
    kind = type("Mine", (Bebop,), {"geometry": lambda self, x, p: Bebop.geometry(self, x, p) | extra})
    with pytest.raises(ConfigError, match=cause):
        _ = kind().part_names


def test_a_position_that_locates_no_body_is_a_drone_unless_it_is_a_set_point():
    state = Bebop.state | Layout(second_position=POSITION, target=POSITION)
    vehicle = type(
        "Mine",
        (Bebop,),
        {"state": state, "set_points": ("target",), "rate": lambda *_: ca.SX.ones(state.size)},
    )()
    assert vehicle.part_names == ("drone", "load", "second_position", "cable")
    symbols, _, parts = vehicle.symbolic_geometry
    assert isinstance(parts["second_position"], Airframe)
    assert ca.is_equal(parts["second_position"].position, symbols[state["second_position"]])
