"""The public differentiable step, against finite differences and the collision checks of the simulator itself."""

import gymnasium as gym
import numpy as np
import pytest
import torch

from mavp_gym import ConfigError
from mavp_gym.agents import make_differentiable_env

# Everything of `field` but the filters, with more wind, and a lag that cuts the control periods in two.
DRAWN = {"conditions": "field", "sensing": "exact", "cold_start": False, "wind": {"speed": 3, "gust": 1.5}}


def slopes(loss, actions, step=1e-4):
    """Of each row's loss along a random direction: by autograd, and by flying the episodes again."""
    direction = torch.randn(actions.shape, generator=torch.Generator().manual_seed(1), dtype=actions.dtype)
    (gradient,) = torch.autograd.grad(loss(actions.requires_grad_()).sum(), actions)
    with torch.no_grad():
        measured = (loss(actions + step * direction) - loss(actions - step * direction)) / (2 * step)
    return (gradient * direction).sum(dim=(0, 2)).numpy(), measured.numpy()


def random_actions(env, steps, size):
    shape = steps, *env.envs.action_space.shape
    return torch.from_numpy(np.random.default_rng(0).uniform(-size, size, shape))


@pytest.mark.parametrize(
    ("env_id", "config", "size"),
    [
        ("MAVPDelivery-v0", {"control_period": 0.12}, 0.3),
        ("MAVPWaypoints-v0", {}, 0.02),
        ("MAVPTunnel-v0", {}, 0.02),
    ],
)
def test_the_gradient_of_the_state_is_that_of_the_episode_that_was_flown(env_id, config, size):
    env = make_differentiable_env(env_id, 8, **DRAWN, **config)
    blocks = env.layout["recent_actions"].stop
    weights = torch.randn(blocks, generator=torch.Generator().manual_seed(0), dtype=torch.float64)

    def loss(actions):
        env.reset(seed=0)
        steps = [env.step(action) for action in actions]
        return sum((step.state + step.observation)[:, :blocks].double() @ weights for step in steps)

    predicted, measured = slopes(loss, random_actions(env, 6, size))
    assert predicted == pytest.approx(measured, abs=2e-3 * np.abs(measured).mean())


@pytest.mark.parametrize("env_id", ["MAVPDelivery-v0", "MAVPHumans-v0"])
def test_the_gradient_of_the_collision_cost_under_feedback_is_that_of_real_flights(env_id):
    env = make_differentiable_env(env_id, 32, margin=0.5, **DRAWN, room=[12, 8, 6], n_humans=12)
    goal, position, velocity = (env.layout[name] for name in ("goal", "quad_position", "quad_velocity"))
    costs = []

    def loss(actions):
        seen, costs[:] = env.reset(seed=0)[0], []
        for action in actions:
            pull = 0.2 * (seen[:, goal] - seen[:, position]) - 0.3 * seen[:, velocity]
            step = env.step(action + pull * torch.tensor([1, -1, 0]))
            seen = step.observation
            costs.append(step.collision_cost.double())
        return sum(costs)

    predicted, measured = slopes(loss, random_actions(env, 50, 0.1))
    assert (np.abs(measured) > 0.05).sum() >= 16 and torch.stack(costs).max() > 1
    assert predicted == pytest.approx(measured, rel=0.01, abs=0.005)


@pytest.mark.parametrize(
    ("config", "key"),
    [
        ({"keep_out": 0.15}, "keep_out_clearance"),
        ({}, "clearance"),
        ({"solid_room": True, "walkers": [], "room": [30, 30, 2.6]}, "clearance"),
    ],
)
def test_the_collision_cost_follows_the_simulator_s_clearance(config, key):
    """Vehicles that hang at rest around one person, above them too, or under the ceiling."""
    margin, count, random = 0.3, 400, np.random.default_rng(0)
    scene = {"n_humans": 0, "room": [30, 30, 10], "walkers": [{"path": [[0, 0]]}], "control_period": 0.01}
    env = make_differentiable_env("MAVPHumans-v0", count, margin, **scene | config)
    angle, radius = random.uniform(0, 2 * np.pi, count), random.uniform(0.65, 1, count)
    heights = random.uniform(1.5, 2.45 if config.get("solid_room") else 4, count)
    places = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), heights])
    env.reset(seed=0, options={"quad_position": places})
    step = env.step(torch.zeros(count, 3))
    expected = np.maximum(1 - step.info[key] / margin, 0) ** 2
    assert (expected > 0).sum() > 10 and step.collision_cost.numpy() == pytest.approx(expected, abs=0.005)


def test_it_flies_the_episodes_of_the_vector_environment_and_shows_the_true_state():
    config = {"conditions": "field", "time_limit": 0.2}
    env = make_differentiable_env("MAVPDelivery-v0", 3, **config)
    envs = gym.make_vec("MAVPDelivery-v0", 3, autoreset_mode="SameStep", **config)
    assert (env.reset(seed=5)[0].numpy() == envs.reset(seed=5)[0]).all()
    for action in random_actions(env, 6, 1.5):
        step, (observation, reward, _, truncated, _) = env.step(action), envs.step(action.numpy())
        assert (step.observation.numpy() == observation).all() and (step.truncated.numpy() == truncated).all()
        assert step.reward.numpy() == pytest.approx(reward)
    load, truth = env.layout["load_position"], envs.unwrapped.snapshot(0).load_position
    assert step.state[0, load].numpy() == pytest.approx(truth) and observation[0, load] != pytest.approx(
        truth
    )


def test_no_gradient_passes_the_end_of_an_episode_a_detach_a_clip_or_the_lag():
    env = make_differentiable_env("MAVPHumans-v0", 2, time_limit=0.3, lag=0.1)  # six steps
    actions = torch.zeros(12, 2, 3)
    actions[8, 1] = 2
    actions.requires_grad_()

    def acting(detach_after=None):
        env.reset(seed=0)
        for index, action in enumerate(actions):
            step = env.step(action)
            if index == detach_after:
                env.detach()
        (gradient,) = torch.autograd.grad(step.state[:, env.layout["quad_position"]].sum(), actions)
        return [row.nonzero().flatten().tolist() for row in gradient.any(dim=2).T]

    assert acting() == [[6, 7, 8, 9], [6, 7, 9]]
    assert acting(detach_after=7) == [[8, 9], [9]]


def test_bad_input_is_named_and_leaves_the_graph_as_it_was():
    with pytest.raises(ConfigError, match="margin"):
        make_differentiable_env("MAVPHumans-v0", margin=0)
    env, action = make_differentiable_env("MAVPHumans-v0", 2), torch.zeros(2, 3, requires_grad=True)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(action)

    def gradient(*refused):
        env.reset(seed=0)
        env.step(action)
        for bad, error, cause in refused:
            with pytest.raises(error, match=cause):
                env.step(bad)
        return torch.autograd.grad(env.step(torch.zeros(2, 3)).state.sum(), action)[0]

    refused = [
        (np.zeros((2, 3)), TypeError, "torch tensor"),
        (torch.zeros(3), ValueError, "shape"),
        (torch.full((2, 3), torch.nan), ValueError, "finite"),
    ]
    assert gradient(*refused).equal(gradient())
