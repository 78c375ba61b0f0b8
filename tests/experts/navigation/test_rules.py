"""The Bebop's controllers keep their hulls inside the room and out of keep-out zones, by plain geometry."""

import gymnasium as gym
import numpy as np
import pytest

from mavp_gym.agents import load_policy
from mavp_gym.evaluation import record_flight
from mavp_gym.experts import SafetyFilter, make_expert
from mavp_gym.experts.safety.safety_filter import Shielded

# A person who stands in the way, and is short enough to be flown over.
SHORT_PERSON = {
    "n_humans": 0,
    "people": {"size": [0.4, 0.4, 0.5]},
    "walkers": [{"path": [[0, 0.05]]}],
    "start": [-2, 0, 1.8],
    "goal": [2, 0, 1.8],
}


def hull_gap(flight):
    """The least distance of the quadrotor's cylinder and the load's sphere from the room's sides."""
    shape = flight.config.vehicle
    half = np.array(flight.config.room) / 2
    extents = {
        "quad_position": [shape.quad_radius, shape.quad_radius, shape.quad_half_height],
        "load_position": shape.load_radius,
    }
    middle = half * [0, 0, 1]
    return min((half - abs(flight.series(body) - middle) - size).min() for body, size in extents.items())


def distance_from_above(flight):
    """The least distance of the quadrotor's rim from the first person's footprint."""
    offsets = (flight.series("quad_position") - flight.series("humans")[:, 0])[:, :2]
    return np.linalg.norm(np.maximum(abs(offsets) - 0.2, 0), axis=1).min() - flight.config.vehicle.quad_radius


@pytest.mark.slow
@pytest.mark.parametrize("spec", ["nmpc", "minimal-swing", "pregenerated", "shielded:pretrained"])
def test_the_hull_stays_inside_the_room(spec):
    env = gym.make("MAVPHumans-v0", n_humans=8)
    policy = load_policy(spec, env)
    assert min(hull_gap(record_flight(env, policy, seed)) for seed in range(3)) > 0


def test_only_a_solid_room_overrides_settings_that_ignore_the_hull():
    gaps = []
    for solid in (False, True):
        env = gym.make("MAVPHumans-v0", solid_room=solid)
        gaps.append(hull_gap(record_flight(env, make_expert(env, config={"hull_inside": False}), 0)))
    assert gaps[0] < 0 < gaps[1]


@pytest.mark.parametrize(
    ("goal", "solid"), [([2.97, 1.47, 2.57], False), ([2.97, 1.47, 0.79], False), ([2.8, 1.3, 2.5], True)]
)
def test_a_goal_in_a_corner_is_reached(goal, solid):
    env = gym.make("MAVPHumans-v0", n_humans=0, start=[0, 0, 1.5], goal=goal, solid_room=solid)
    assert record_flight(env, make_expert(env), 0).outcome == "success"


@pytest.mark.parametrize("action", [[1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, -1], [1, 1, 1]])
def test_the_filter_keeps_any_steady_command_off_a_solid_room(action):
    env = SafetyFilter(gym.make("MAVPHumans-v0", n_humans=0, solid_room=True))
    env.reset(seed=0, options={"quad_position": [0, 0, 1.5], "goal": [-2, 0, 1.5]})
    assert not any(env.step(action)[2] for _ in range(100))


@pytest.mark.slow
@pytest.mark.parametrize("spec", ["nmpc", "pregenerated", "shielded:straight", "shielded:pretrained"])
def test_a_keep_out_zone_is_not_entered_at_any_height(spec):
    env = gym.make("MAVPHumans-v0", keep_out=0.3, **SHORT_PERSON)
    flight = record_flight(env, load_policy(spec, env), 0)
    # The filter stops a policy at the zone, and plans no way round for it.
    assert flight.outcome == "success" or ("shielded" in spec and flight.outcome == "timeout")
    assert 0.3 < distance_from_above(flight) < 0.8


def test_without_a_keep_out_zone_the_same_person_is_flown_over():
    env = gym.make("MAVPHumans-v0", **SHORT_PERSON)
    assert distance_from_above(record_flight(env, make_expert(env), 0)) < 0


def test_the_filter_lets_a_pilot_without_avoidance_deliver_the_load():
    env = gym.make("MAVPDelivery-v0")
    pilot = make_expert(env, name="straight")
    bare, filtered = (
        sum(record_flight(env, policy, seed).outcome == "success" for seed in range(8))
        for policy in (pilot, Shielded(env, pilot))
    )
    assert bare <= 3 and filtered >= 6
