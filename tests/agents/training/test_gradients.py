"""Analytic policy gradients, against finite differences of the simulator itself."""

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest
import torch

from mavp_gym.agents.training.adjoint import WEIGHTS, Adjoint
from mavp_gym.agents.training.features import SLOT_WIDTH
from mavp_gym.agents.training.networks import SetEncoder
from mavp_gym.agents.training.pooling import Pooled
from mavp_gym.agents.training.recipe import SmoothCost, load_recipe
from mavp_gym.agents.training.smooth_cost import gap_cost
from mavp_gym.agents.training.trainer import Trainer
from mavp_gym.sensing.obstacles import SLOT
from mavp_gym.vehicles.bebop import Bebop


def learner_for(tmp_path, config, **apg):
    recipe = {"config": config, "precision": "float32", "features": {"mirror": True}, "apg": apg}
    recipe["network"] = {"encoder": [16], "hidden": [32]}
    return Trainer.start(load_recipe(recipe), tmp_path).learners[0]


def test_the_compiled_pooling_matches_torch_s_own_in_value_and_gradient():
    torch.manual_seed(0)
    encoder = SetEncoder(gym.spaces.Box(-1, 1, (1,)), 3, 8, [24, 16])
    slots, context = torch.randn(50, SLOT_WIDTH, 8), torch.randn(50, 24, requires_grad=True)
    slots[:, -1] = torch.rand(50, 8) < torch.linspace(0, 1, 50)[:, None]  # from all present to all empty
    inputs = slots.requires_grad_(), context, encoder.first.weight, encoder.later[0].weight
    compiled, plain, given = Pooled.apply(*inputs), encoder.pool(slots, context), torch.randn(50, 16)
    torch.testing.assert_close(compiled, plain)
    mine, theirs = (torch.autograd.grad(pooled, inputs, given) for pooled in (compiled, plain))
    torch.testing.assert_close(
        (mine[0][:, :-1], *mine[1:]), (theirs[0][:, :-1], *theirs[1:]), atol=1e-4, rtol=0
    )


def test_the_gradient_predicts_how_the_cost_of_real_flights_changes(tmp_path):
    settings = {"n_envs": 16, "horizon": 10, "decay": 1, "most_gradient": 1e6, "steps": 1}
    learner = learner_for(tmp_path, {}, **settings, cost={"collision": 0, "effort": 0})
    learner.advance()
    torch.nn.init.normal_(learner.policy.action_net.weight, std=0.05)
    weights = learner.policy.actor_parameters()

    def cost():
        learner.policy.zero_grad()
        learner.practice.reset()
        simulator = learner.practice.simulators[0]
        learner.practice.observations = simulator.reset(range(16))[0]
        return learner.differentiate([learner.fly() for _ in range(10)])

    cost()
    gradient = torch.nn.utils.parameters_to_vector([weight.grad for weight in weights])
    start, step, costs = torch.nn.utils.parameters_to_vector(weights).detach(), 0.003, []
    for sign in (1, -1):
        torch.nn.utils.vector_to_parameters(start + sign * step * gradient / gradient.norm(), weights)
        costs.append(cost())
    assert (costs[0] - costs[1]) / (2 * step) == pytest.approx(float(gradient.norm()) / 160, rel=0.02)


@pytest.mark.parametrize(("offset", "roll"), [(0.45, 1), (-0.45, -1), (0.9, 0)])
def test_the_gradient_steers_away_from_a_person_who_is_passed_closely(offset, roll):
    env = gym.make("MAVPHumans-v0", n_humans=0).unwrapped
    seen = env.reset(options={"quad_position": [0, 0, 1.5]})[0][None]
    named = env.layout.view(seen)
    named["obstacles"][0, 0] = ([0, offset, 0.9], [-1, 0, 0], [0.4, 0.4, 1.8], 1)
    adjoint = Adjoint(env, ("goal", "quad_position"), SmoothCost(distance=0, arrival=0), 0.1)
    adjoints = np.zeros((1, env.layout["attitude"].stop), np.float32)
    for _ in range(5):
        _, gradient = adjoint.pull_back(seen, np.zeros((1, 3), np.float32), seen, adjoints)
    assert np.sign(-gradient[0, 1]) == roll  # a positive roll accelerates towards -y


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
