"""Scoring policies on shared seeds."""

from mavp_gym.evaluation.episodes import run_episodes
from mavp_gym.evaluation.flight import Flight, record_flight
from mavp_gym.evaluation.records import list_failures
from mavp_gym.evaluation.score import episode_scores
from mavp_gym.evaluation.summary import evaluate, summarise
from mavp_gym.sim.seeds import BENCHMARK_START

__all__ = [
    "BENCHMARK_START",
    "Flight",
    "episode_scores",
    "evaluate",
    "list_failures",
    "record_flight",
    "run_episodes",
    "summarise",
]
