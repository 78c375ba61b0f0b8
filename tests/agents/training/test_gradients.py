"""Analytic policy gradients, against finite differences of the simulator itself."""

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest
import torch

from mavp_gym.agents.training.differentiable import SimulatorStep
from mavp_gym.agents.training.recipe import SmoothCost, load_recipe
from mavp_gym.agents.training.smooth_cost import WEIGHTS, FlightCost, gap_cost
from mavp_gym.agents.training.trainer import Trainer
from mavp_gym.sensing.obstacles import SLOT
from mavp_gym.vehicles.bebop import Bebop


def learner_for(tmp_path, config, **apg):
    recipe = {"config": config, "precision": "float32", "features": {"mirror": True}, "apg": apg}
    recipe["network"] = {"encoder": [16], "hidden": [32]}
    return Trainer.start(load_recipe(recipe), tmp_path).learners[0]


def test_the_gradient_predicts_how_the_cost_of_real_flights_changes(tmp_path):
    settings = {"n_envs": 16, "horizon": 20, "decay": 1, "most_gradient": 1e6, "steps": 1, "action_repeat": 1}
    learner = learner_for(tmp_path, {}, **settings, cost={"collision": 0, "effort": 1})
    learner.advance()
    torch.nn.init.normal_(learner.policy.action_net.weight, std=0.05)
    weights = learner.policy.actor_parameters()

    def loss():
        learner.env.reset()
        learner.env.observations = learner.env.simulators[0].reset(range(16))[0]
        return sum(learner.rollout())

    gradient = torch.nn.utils.parameters_to_vector(torch.autograd.grad(loss(), weights))
    start, step, losses = torch.nn.utils.parameters_to_vector(weights).detach(), 0.001, []
    for sign in (1, -1):
        torch.nn.utils.vector_to_parameters(start + sign * step * gradient / gradient.norm(), weights)
        losses.append(loss().item())
    assert (losses[0] - losses[1]) / (2 * step) == pytest.approx(float(gradient.norm()), rel=0.005)


def test_no_gradient_crosses_the_end_of_an_episode(tmp_path):
    learner = learner_for(tmp_path, {"time_limit": 0.2}, n_envs=2)  # two decisions
    learner.env.reset()
    observations, actions = (
        torch.from_numpy(learner.env.observations),
        torch.zeros(4, 2, 3, requires_grad=True),
    )
    for action in actions:
        observations, costs = SimulatorStep.apply(observations, action, learner.env, learner.cost)
    (gradient,) = torch.autograd.grad(costs.sum(), actions)
    assert not gradient[:2].any() and gradient[2:, :, 2].all()


@pytest.mark.parametrize(("offset", "away"), [(0.45, -1), (-0.45, 1), (0.9, 0)])
def test_the_cost_falls_away_from_a_person_who_is_passed_closely(offset, away):
    env = gym.make("MAVPHumans-v0", n_humans=0).unwrapped
    seen = env.reset(options={"quad_position": [0, 0, 1.5]})[0][None]
    env.layout.view(seen)["obstacles"][0, 0] = ([0, offset, 0.9], [-1, 0, 0], [0.4, 0.4, 1.8], 1)
    cost = FlightCost(env, ("goal", "quad_position"), SmoothCost(distance=0, arrival=0))
    (value,), (slopes,) = cost(env, seen)
    assert (value > 0) == bool(away) and np.sign(-slopes[env.layout["quad_position"]][1]) == away


def test_the_gap_s_cost_lifts_a_low_load_and_never_asks_for_a_stop():
    bebop = Bebop()
    seen = bebop.observed.symbol("seen")
    p = bebop.params.split(ca.DM(bebop.params.pack(gym.make("MAVPOpening-v0").unwrapped.config.vehicle)))
    bodies = bebop.bodies(bebop.state.split(seen[: bebop.state.size]), p)
    sill = SLOT.split(ca.DM([0, 0, 0.25, 0, 0, 0, 0.1, 5, 1.5, 1]))  # its top is at 1 m
    weights = WEIGHTS.split(ca.DM(WEIGHTS.pack(SmoothCost(gaps=1, margin=0.1))))
    evaluate = ca.Function("gap", [seen], gap_cost(bodies, sill, p, weights, seen))

    def one_pass(load_height):
        """Summed over a level flight through the wall at 2 m/s."""
        states = np.zeros((bebop.observed.size, 200))
        states[[0, 6]], states[[3, 9]] = np.linspace(-1, 1, 200), 2
        states[2], states[8] = load_height + 0.77, load_height
        return [values.full().sum(axis=1) * 0.005 for values in evaluate(states)]

    assert one_pass(1.2)[0] == 0
    assert one_pass(1.05)[0] == pytest.approx(1, rel=0.05)  # just touching costs the weight
    (_, gradient), (above, _), (below, _) = one_pass(0.95), one_pass(0.951), one_pass(0.949)
    assert gradient[2] + gradient[8] == pytest.approx((above - below) / 0.002, rel=1e-3)
    assert gradient[8] < 0 and not gradient[[0, 6]].any()
