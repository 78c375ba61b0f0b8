"""Actions that are chosen among levels, and PPO's draw of samples by their advantage."""

import numpy as np
import torch
from torch.distributions import Categorical, kl_divergence

from mavp_gym.agents.training.categorical import LevelDistribution
from mavp_gym.agents.training.reinforcement.ppo import draw_by_priority

LEVELS = torch.tensor([-1, -0.2, 0, 0.7])


def both(seed, rows=5):
    """Ours, and torch's own with the batch (row, action)."""
    logits = 2 * torch.randn(rows, 4, 3, generator=torch.Generator().manual_seed(seed))
    ours = LevelDistribution(3, LEVELS.tolist()).proba_distribution(logits.flatten(1))
    return ours, Categorical(logits=logits.transpose(1, 2))


def test_the_distribution_is_torch_s_categorical():
    (ours, theirs), (other, their_other) = both(0), both(1)
    chosen = theirs.sample()
    torch.testing.assert_close(ours.log_prob(LEVELS[chosen]), theirs.log_prob(chosen).sum(1))
    torch.testing.assert_close(ours.entropy(), theirs.entropy().sum(1))
    torch.testing.assert_close(ours.mode(), theirs.probs @ LEVELS)
    torch.testing.assert_close(ours.divergence_from(other), kl_divergence(their_other, theirs).sum(1))


def test_samples_come_as_often_as_their_probability():
    torch.manual_seed(0)
    ours, theirs = both(0)
    samples = torch.stack([ours.sample() for _ in range(2000)])
    assert ((samples[..., None] == LEVELS).float().mean(0) - theirs.probs).abs().max() < 0.04


def test_the_likeliest_distribution_for_a_label_between_levels_has_it_as_its_mean():
    logits, label = torch.zeros(1, 12, requires_grad=True), torch.tensor([[-0.9, 0.1, 0.45]])
    distribution, optimizer = LevelDistribution(3, LEVELS.tolist()), torch.optim.Adam([logits], 0.2)
    for _ in range(300):
        optimizer.zero_grad()
        (-distribution.proba_distribution(logits).log_prob(label)).backward()
        optimizer.step()
    torch.testing.assert_close(distribution.mode(), label, atol=0.01, rtol=0)


def test_a_weighted_draw_by_priority_has_the_mean_of_all_rows():
    priorities = np.random.default_rng(0).exponential(size=4000) + 0.25
    values = priorities**2
    rows, weights = draw_by_priority(priorities, 2000)
    assert values[rows].mean() > 1.5 * values.mean()
    assert abs((weights * values)[rows].mean() / values.mean() - 1) < 0.03
