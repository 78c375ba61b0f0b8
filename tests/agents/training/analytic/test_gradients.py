"""Analytic policy gradients, against finite differences of the simulator itself."""

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest
import torch

from mavp_gym.agents.recipes.phase_settings import CriticSettings, SmoothCost
from mavp_gym.agents.recipes.recipe import load_recipe
from mavp_gym.agents.training.analytic.critic import lambda_returns
from mavp_gym.agents.training.analytic.differentiable import Linearisation
from mavp_gym.agents.training.analytic.smooth_cost import HULL, SHAPE, WEIGHTS, FlightCost, gap_cost
from mavp_gym.agents.training.trainer import Trainer
from mavp_gym.vehicles.base import BODIES


def trainer_for(tmp_path, config, more=(), **apg):
    recipe = {"config": config, "precision": "float32", "features": {"canonicalize_x": True}, "apg": apg}
    recipe["network"] = {"encoder": [16], "hidden": [32]}
    return Trainer.start(load_recipe(recipe | dict(more)), tmp_path)


@pytest.mark.parametrize("critic", [None, {}])
def test_the_gradient_predicts_how_the_cost_of_real_flights_changes(tmp_path, critic):
    config = {"conditions": "field", "sensing": "exact", "cold_start": False}
    more = {
        "env": "MAVPDelivery-v0",
        "features": {"canonicalize_x": True, "ignore": ["time"], "memory": [0.3]},
    }
    more["training"] = {"scenes": [{}, {"config": {"n_humans": 8, "control_period": 0.08}}]}
    settings = {
        "n_envs": 16,
        "horizon": 15,
        "gradient_discount": 1,
        "max_grad_norm": 1e6,
        "steps": 1,
        "critic": critic,
    }
    cost = {"per_metre": False, "margin": 0.5, "effort": 1}
    learner = trainer_for(tmp_path, config, more, **settings, cost=cost).learners[0]
    learner.advance()
    torch.nn.init.normal_(learner.policy.action_net.weight, std=0.05)
    weights, env = learner.policy.actor_parameters(), learner.env

    def loss():
        env.observations = np.vstack([each.reset(range(8))[0] for each in env.simulators])
        return learner.rollout().loss

    gradient = torch.nn.utils.parameters_to_vector(torch.autograd.grad(loss(), weights))
    start, step, losses = torch.nn.utils.parameters_to_vector(weights).detach(), 1e-4, []
    for sign in (1, -1):
        torch.nn.utils.vector_to_parameters(start + sign * step * gradient / gradient.norm(), weights)
        losses.append(loss().item())
    assert (losses[0] - losses[1]) / (2 * step) == pytest.approx(float(gradient.norm()), rel=0.005)


def test_no_gradient_crosses_the_end_of_an_episode(tmp_path):
    learner = trainer_for(tmp_path, {"time_limit": 0.2}, n_envs=2).learners[0]  # two decisions
    learner.env.reset()
    graph, actions = Linearisation(learner.env.simulators), torch.zeros(4, 2, 3, requires_grad=True)
    costs = [learner._decide(graph, action)[0] for action in actions]
    (gradient,) = torch.autograd.grad(costs[-1].sum(), actions)
    assert not gradient[:2].any() and gradient[2:, :, 2].all()


def cost_at(place, weights, env_id="MAVPHumans-v0", velocity=(0, 0, 0), **config):
    """The cost of a vehicle that hangs from there, and the way in which it falls as the vehicle is moved."""
    env = gym.make(env_id, n_humans=0, **config).unwrapped
    seen = env.reset(options={"quad_position": place, "quad_velocity": velocity})[0][None]
    (cost,), (slopes,) = FlightCost(weights, env.task.goal_body)(env.simulator, seen[:, env.layout["goal"]])
    return cost, np.sign(-slopes[env.layout["quad_position"]] - slopes[env.layout["load_position"]]).tolist()


SAFETY = SmoothCost(distance=0, arrival=0, margin=0.3)


@pytest.mark.parametrize(("offset", "away"), [(0.6, -1), (-0.6, 1), (0.9, 0)])
def test_the_cost_falls_away_from_a_person_who_is_passed_closely(offset, away):
    cost, fall = cost_at([0, 0, 1.5], SAFETY, velocity=[1, 0, 0], walkers=[{"path": [[0, offset]]}])
    assert (cost > 0) == bool(away) and fall[1] == away


def test_a_keep_out_zone_costs_the_same_at_any_height_and_never_leads_upwards():
    scene = {"room": [6, 3, 6], "walkers": [{"path": [[0, 0.75]]}], "velocity": [1, 0, 0.5]}
    low, high = (cost_at([0, 0, height], SAFETY, keep_out=0.15, **scene) for height in (1.9, 5))
    assert low[0] == pytest.approx(high[0]) and low[0] > 0 and low[1] == high[1] == [0, -1, 0]
    assert cost_at([0, 0, 5], SAFETY, **scene)[0] == 0


def test_a_hull_at_the_ceiling_costs_the_whole_weight_where_the_room_is_not_solid():
    cost, fall = cost_at([0, 0, 2.6 - 0.08], SAFETY)
    assert cost == pytest.approx(SAFETY.walls) and fall == [0, 0, -1]


def test_only_a_load_to_be_delivered_has_to_be_slow():
    def extra(env_id, goal):
        scene = {"goal": goal, "vehicle": {"cable_length": 0.75}}
        still, moving = (cost_at([0, 0, 1.5], SmoothCost(), env_id, [v, 0, 0], **scene)[0] for v in (0, 0.5))
        return moving - still

    assert extra("MAVPDelivery-v0", [0, 0, 0.75]) > 0.4 and extra("MAVPHumans-v0", [0, 0, 1.5]) == 0


def test_the_critic_s_targets_are_discounted_sums_that_stop_at_an_episode_s_end():
    costs, values = torch.ones(3, 3), torch.full((4, 3), 8.0)
    ended, truncated = torch.zeros(2, 3, 3, dtype=torch.bool)
    ended[1, 1:], truncated[1, 2] = True, True
    whole = lambda_returns(costs, values, ended, truncated, CriticSettings(gamma=0.5, td_lambda=1))
    assert whole[0].tolist() == [1 + 0.5 + 0.25 + 8 / 8, 1 + 0.5, 1 + 0.5 + 8 / 4]
    one_step = lambda_returns(costs, values, ended, truncated, CriticSettings(gamma=0.5, td_lambda=0))
    assert one_step[0].tolist() == [5, 5, 5] and one_step[1].tolist() == [5, 1, 5]


@pytest.mark.slow
def test_with_a_critic_a_very_short_horizon_learns_to_arrive_and_resumes(tmp_path):
    settings = {"n_envs": 64, "horizon": 2, "steps": 30_000, "critic": {"minibatches": 1}}
    trainer = trainer_for(tmp_path, {"n_humans": 0, "time_limit": 6}, **settings)
    learner = trainer.learners[0]
    costs = [learner.advance()["train/smooth_cost"] for _ in range(30)]
    assert np.mean(costs[-8:]) < 0.7 * np.mean(costs[:8])
    trainer._save()
    resumed = Trainer.resume(tmp_path).learners[0]
    assert all(map(torch.equal, resumed.critic.parameters(), learner.critic.parameters()))


def test_the_gap_s_cost_lifts_a_low_load_and_never_asks_for_a_stop():
    flat, hull = BODIES.symbol("bodies"), HULL.split(ca.DM([0.19, 0.08, 0.05]))
    sill = SHAPE.split(ca.DM([0, 0, 0.25, 0, 0, 0, 0.05, 2.5, 0.75, 0, 0, 0, 0]))  # its top is at 1 m
    weights = WEIGHTS.split(ca.DM(WEIGHTS.pack(SmoothCost(gaps=1, margin=0.1))))
    evaluate = ca.Function("gap", [flat], gap_cost(flat, sill, hull, weights))

    def one_pass(load_height):
        """Summed over a level flight through the wall at 2 m/s."""
        states = np.zeros((BODIES.size, 200))
        states[[0, 6, 12]], states[[3, 9]] = np.linspace(-1, 1, 200), 2
        states[2], states[8] = load_height + 0.77, load_height
        return [values.full().sum(axis=1) * 0.005 for values in evaluate(states)]

    assert one_pass(1.2)[0] == 0
    assert one_pass(1.05)[0] == pytest.approx(1, rel=0.05)  # just touching costs the weight
    (_, gradient), (above, _), (below, _) = one_pass(0.95), one_pass(0.951), one_pass(0.949)
    assert gradient[2] + gradient[8] == pytest.approx((above - below) / 0.002, rel=1e-3)
    assert gradient[8] < 0 and not gradient[[0, 6]].any()
