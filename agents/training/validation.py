"""Scoring a policy file on the validation seeds, which neither training nor the leaderboard draws."""

from typing import Any

import numpy as np

from mavp_gym.agents.policies.policy_file import OnnxPolicy
from mavp_gym.agents.recipes.recipe import Recipe
from mavp_gym.agents.recipes.scenes import validation_scenes
from mavp_gym.envs.common import BaseEnv
from mavp_gym.evaluation import episode_scores, run_episodes
from mavp_gym.evaluation.records import unsafe
from mavp_gym.sim.seeds import VALIDATION_START


class Validator:
    def __init__(self, recipe: Recipe) -> None:
        self.settings = recipe.validation
        self.envs = validation_scenes(recipe)

    def __call__(self, model: bytes) -> dict[str, Any]:
        """Figures for each scene, and their means by the scenes' weights."""
        seeds = range(VALIDATION_START, VALIDATION_START + self.settings.episodes)
        scenes = [_figures(run_episodes(env, OnnxPolicy(env, model), seeds), env) for env in self.envs]
        weights = [scene.weight for scene in self.settings.scenes]
        columns = {key: [scene[key] for scene in scenes] for key in scenes[0]}
        means = {
            key: None if None in column else float(np.average(column, weights=weights))
            for key, column in columns.items()
        }
        return {**means, "scenes": scenes}


def _figures(episodes: np.ndarray, env: BaseEnv) -> dict[str, Any]:
    times = episodes["time_to_goal"][episodes["success"]]
    return {
        "score": float(episode_scores(episodes, env).mean()),
        "success_rate": float(episodes["success"].mean()),
        "collision_rate": float(episodes["collision"].mean()),
        "unsafe_rate": float(unsafe(episodes).mean()),
        "time_to_goal": float(times.mean()) if len(times) else None,
        "return": float(episodes["return"].mean()),
    }


def rank(figures: dict[str, Any]) -> tuple[float, float]:
    """Greater is better: by the leaderboard's score, and then by return."""
    return round(figures["score"], 9), figures["return"]
