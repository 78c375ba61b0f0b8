"""The planning layer among things that stand still."""

import numpy as np
import pytest
import torch

from mavp_gym.agents import load_policy
from mavp_gym.agents.planning.planning_memory import PATHS, PlanningMemory
from mavp_gym.agents.planning.route import Footprints, Route
from mavp_gym.agents.planning.stationary import PersonShape
from mavp_gym.agents.policies.loading import PRETRAINED
from mavp_gym.agents.recipes.recipe import load_recipe
from mavp_gym.envs.single import MAVPEnv
from mavp_gym.evaluation import run_episodes
from mavp_gym.leaderboard.suite import load_suite
from mavp_gym.sensing.obstacles import SLOTS

DELIVERY = "MAVPDelivery-v0"
ROOMS = load_suite("rooms").tracks


@pytest.fixture(scope="module")
def hybrid():
    return load_policy(PRETRAINED / "hybrid.onnx", MAVPEnv(DELIVERY))


@pytest.mark.slow
@pytest.mark.parametrize("track", ["table", "table-under-goal", "doorway", "side-door", "recipient"])
def test_the_shipped_file_delivers_in_an_ordinary_room(hybrid, track):
    env = MAVPEnv(DELIVERY, ROOMS[track] | {"conditions": "field"})
    assert run_episodes(env, hybrid, range(4))["success"].all()


@pytest.mark.slow
def test_it_delivers_at_the_corner_of_a_recipients_zone(hybrid):
    scene = {"n_humans": 0, "goal": [2.2, 0, 0.7], "walkers": [{"path": [[2.73, 0.53]]}]}
    assert run_episodes(MAVPEnv(DELIVERY, scene), hybrid, range(3))["success"].all()


@pytest.mark.slow
def test_it_passes_a_shorter_person_than_its_config_has_at_the_side(hybrid):
    scene = {"n_humans": 0, "walkers": [{"path": [[0, 0]]}], "people": {"size": [0.3, 0.3, 1.1]}}
    assert run_episodes(MAVPEnv(DELIVERY, scene), hybrid, range(4))["success"].all()


@pytest.mark.slow
def test_the_crazyflies_file_holds_its_height_by_thrust_and_delivers_onto_a_table():
    env = MAVPEnv(
        "MAVPDeliveryCrazyflie-v0", ROOMS["table-under-goal"] | {"gain_spread": 0.1, "retrim": False}
    )
    policy = load_policy(PRETRAINED / "hybrid-crazyflie.onnx", env)
    assert load_recipe(policy.metadata.training["recipe"]) == load_recipe("hybrid-crazyflie")
    assert run_episodes(env, policy, range(4))["success"].all()


def test_the_shipped_file_names_its_recipe(hybrid):
    assert load_recipe(hybrid.metadata.training["recipe"]) == load_recipe("hybrid")


def test_a_person_is_a_slender_box_or_has_the_configs_size():
    people = [(0.4, 0.4, 1.8), (0.3, 0.3, 1.0), (0.6, 0.6, 1.5), (1.0, 1.0, 1.0)]
    others = [(0.8, 0.8, 0.75), (0.6, 0.6, 1.0), (0.15, 0.5, 2.0), (0.4, 0.4, 2.6), (0.4, 1.8, 2.0)]
    shape = PersonShape(MAVPEnv(DELIVERY, {"n_humans": 0, "people": {"size": people[-1]}}))
    assert shape(torch.tensor([people + others])).flatten().tolist() == [1] * len(people) + [0] * len(others)


@pytest.mark.parametrize(
    ("scene", "expected"),
    [
        ({"boxes": [{"center": [0, 0, 0.4], "size": [1, 1, 0.8]}]}, [True, True]),
        ({"walkers": [{"path": [[0, 0]]}]}, [False, True]),
        ({"walkers": [{"path": [[0, 0], [0, 9]], "speed": 0.1}]}, [False, False]),
    ],
    ids=["a table", "a person who stands", "a slow walker"],
)
def test_the_forecast_has_no_spread_for_what_stays(scene, expected):
    """After 2.25 s, which may be a pause, and after 3 s."""
    env = MAVPEnv(DELIVERY, scene | {"n_humans": 0, "sensing": "estimated"})
    flight = np.array([env.reset(seed=0)[0], *(env.step(np.zeros(3))[0] for _ in range(60))])
    paths = PlanningMemory(env, [0.25]).replay(flight)[[45, 60], -np.prod(PATHS) :].reshape(2, *PATHS)
    assert [not deviations.any() for deviations in paths[:, 1, 0]] == expected


@pytest.mark.parametrize(("middle", "side"), [(0.3, -1), (-0.3, 1), (3.0, 0)])
def test_the_route_takes_the_shorter_way_round_or_goes_straight(middle, side):
    centres, halves, solid = torch.zeros(1, SLOTS, 2), torch.ones(1, SLOTS, 2), torch.zeros(1, SLOTS, 1)
    centres[0, 0, 1], solid[0, 0] = middle, 1
    position, velocity, goal, half_room = torch.tensor([[[[-3, 0]]], [[[0, 0]]], [[[3, 0]]], [[[5, 5.0]]]])
    footprints = Footprints(centres, halves, torch.full((1, SLOTS, 1), 0.2))
    aim = Route(0.2)(position, velocity, goal, half_room, footprints, solid)
    assert aim[0, 0, 1].sign() == side
    assert aim.equal(goal) == (side == 0)
