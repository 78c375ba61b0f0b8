"""The phase that fits the `Forecast` by maximum likelihood. People ignore the drone, so no policy is needed for it."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from mavp_gym.agents.features.calibration import typical_observations
from mavp_gym.agents.memory.axis_model import SIGNS
from mavp_gym.agents.planning.forecast import STATE, TIMES, Forecast
from mavp_gym.agents.planning.planning_memory import PlanningMemory
from mavp_gym.agents.recipes.recipe import Recipe
from mavp_gym.agents.recipes.scenes import batch_of, draw_scene, draw_seeds, training_scenes
from mavp_gym.agents.training.networks import build_policy
from mavp_gym.agents.training.optimizer import build_optimizer
from mavp_gym.agents.training.phase import Context, Learner
from mavp_gym.envs.single import MAVPEnv
from mavp_gym.sensing.obstacles import SLOTS

# In the likelihood. The paths should differ most where there is still time to react, but not much.
TIME_WEIGHTS = 0.3 * np.array([0.3, 0.5, 0.8, 1, 1, 1, 1, 0.7, 0.4, 0.2])
# Each round watches so many batches of new episodes, each of a scene drawn by its weight.
BATCHES = 8
EPISODES = 256  # in each batch
WATCHED = 144  # control periods of an episode
STRIDE = 4  # control periods between its examples
N_WINDOWS = 6  # into which an episode is cut for the updates
EPOCHS = 2  # passes over a round's episodes
MINIBATCH = 64  # episodes in an update
MAX_GRAD_NORM = 5.0
CRUISE = 0.9  # m/s, of the drone that watches
SPEED_GAIN = 0.5  # s/m, of its loop on that speed


class Watched(NamedTuple):
    """Tensors of (episode, step, slot, ...). `positions` are for every `STRIDE`th step, and NaN where unknown."""

    scenes: Tensor
    associations: Tensor
    positions: Tensor


class ForecastFit(Learner):
    """Its policy takes the planning layer's action as it is, unless `init` has a network that corrects it."""

    unit = "rounds"

    def __init__(self, context: Context) -> None:
        recipe = context.recipe
        memory = context.features.memory
        assert recipe.forecast and isinstance(memory, PlanningMemory)
        self.context = context
        self.settings = recipe.forecast
        self.memory = memory
        self.total = recipe.forecast.rounds
        self._envs = training_scenes(recipe)
        self.policy = build_policy(context.features, recipe.network, context.bfloat16).to(context.device)
        self.policy.action_net.weight.data[:, : -context.features.suggested] = 0
        self.optimizer = build_optimizer(memory.forecast.parameters(), self.settings, bfloat16=False)

    def parts(self) -> dict[str, Any]:
        return {"optimizer": self.optimizer}

    def advance(self) -> dict[str, float]:
        watched = self._watch()
        forecast = self.memory.forecast.requires_grad_()
        for epoch in range(EPOCHS):
            progress = (self.done + (epoch + 0.5) / EPOCHS) / self.total
            self.optimizer.param_groups[0]["lr"] = self.settings.learning_rate * (1 - progress)
            losses = _epoch(forecast, watched, self.optimizer)
        forecast.requires_grad_(False)
        self.done += 1
        context = self.context
        if self.done == self.total and not context.recipe.init:  # the features have changed with the forecast
            context.features.calibrate(
                typical_observations(context.recipe, context.demonstrations, self.memory)
            )
        return {"train/forecast_loss": float(np.mean(losses))} if losses else {}

    def _watch(self) -> Watched:
        recipe = self.context.recipe
        random = self.context.random
        batches = []
        ends = np.cumsum([scene.weight for scene in recipe.training.scenes])
        for i in np.searchsorted(ends, (np.arange(BATCHES) + random.random()) / BATCHES * ends[-1]):
            env = draw_scene(recipe, recipe.training.scenes[i], self._envs[i], random, {})
            batches.append(watch(recipe, env, self.memory, draw_seeds(random, EPISODES)))
        return Watched(*map(torch.cat, zip(*batches, strict=True)))


def _epoch(forecast: Forecast, watched: Watched, optimizer: torch.optim.Optimizer) -> list[float]:
    """Truncated backpropagation through time. Minibatches take turns at random, and each goes on to its next window."""
    minibatches = torch.randperm(len(watched.scenes)).split(MINIBATCH)
    windows = Watched(*(each.unflatten(1, (N_WINDOWS, -1)) for each in watched))
    reached = [(0, torch.zeros(len(rows), SLOTS, STATE)) for rows in minibatches]
    losses = []
    for turn in (torch.randperm(N_WINDOWS * len(minibatches)) // N_WINDOWS).tolist():
        index, state = reached[turn]
        window = Watched(*(each[minibatches[turn], index] for each in windows))
        contexts, positions, state = unroll(forecast, window, state)
        reached[turn] = index + 1, state.detach()
        if len(positions):
            optimizer.zero_grad()
            mean, spread = forecast(contexts)
            loss = negative_log_likelihood(mean, spread, positions)
            loss.backward()
            nn.utils.clip_grad_norm_(forecast.parameters(), MAX_GRAD_NORM)
            optimizer.step()
            losses.append(loss.item())
    return losses


def unroll(forecast: Forecast, watched: Watched, state: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """What `Forecast.forward` reads for each example, the true positions, and the last state."""
    states = []
    steps = forecast.encode(watched.scenes).unbind(1), watched.associations.unbind(1)
    for encoded, association in zip(*steps, strict=True):
        state = forecast.update(encoded, association, state)
        states.append(state)
    scenes = watched.scenes[:, STRIDE - 1 :: STRIDE]
    chosen = torch.stack(states[STRIDE - 1 :: STRIDE], dim=1)
    contexts = forecast.context(scenes.flatten(0, 1), chosen.flatten(0, 1)).flatten(0, 1)
    positions = watched.positions.flatten(0, 2)
    known = positions.isfinite().flatten(1).all(dim=1).nonzero()[:, 0]
    return contexts.index_select(0, known), positions[known], state


def negative_log_likelihood(mean: Tensor, spread: Tensor, positions: Tensor) -> Tensor:
    weights = torch.tensor(TIME_WEIGHTS, dtype=torch.float32).repeat_interleave(2)
    surprise = ((mean - positions[:, None]) / spread).square() / 2 + spread.log()
    return -(surprise.flatten(2) @ -weights).logsumexp(1).mean()


def watch(recipe: Recipe, env: MAVPEnv, memory: PlanningMemory, seeds: list[int]) -> Watched:
    """The drone flies to its goal at about a real flight's mean speed, through whatever is in the way."""
    simulator = batch_of(recipe, env, len(seeds))
    count = len(seeds)
    observations = simulator.reset(seeds)[0]
    state = torch.zeros(count, sum(memory.state_sizes))
    ahead = np.rint(TIMES / env.config.control_period).astype(int)
    scenes = []
    associations = []
    listed = []
    places = []
    for step in range(WATCHED + ahead[-1]):
        seen = env.layout.view(observations)
        truth = simulator.obstacles
        if step < WATCHED:
            extended, state, association = memory.filter(torch.from_numpy(observations), state)
            scenes.append(memory.forecast.scene(extended))
            associations.append(association)
            listed.append(seen["obstacles"])
        places.append(np.where(truth["present"][..., None], truth["position"][..., :2], np.inf))
        wanted = np.clip(seen["goal"] - seen["load_position"], -CRUISE, CRUISE) * [1, 1, 0]
        actions = SPEED_GAIN * (wanted - seen["quad_velocity"]) * np.r_[SIGNS, 1]
        observations = simulator.step(actions, actions.shape, autoreset=False)[0]
    steps = np.arange(STRIDE - 1, WATCHED, STRIDE)
    paths = np.stack(places, axis=2, dtype=np.float32)
    positions = np.full((count, len(steps), SLOTS, len(TIMES), 2), np.nan, np.float32)
    examples = steps.tolist() if paths.size else []  # a scene may have no obstacles
    for index, step in enumerate(examples):
        distances = np.abs(listed[step]["position"][:, :, None, :2] - paths[:, None, :, step]).sum(axis=3)
        found = paths[:, :, step + ahead][np.arange(count)[:, None], distances.argmin(axis=2)]
        positions[:, index] = np.where(listed[step]["present"][..., None, None] > 0, found, np.nan)
    return Watched(torch.stack(scenes, dim=1), torch.stack(associations, dim=1), torch.from_numpy(positions))
