"""Scoring policies on shared seeds."""

from mavp_gym.evaluation.episodes import run_episodes
from mavp_gym.evaluation.flight import record_flight
from mavp_gym.evaluation.summary import evaluate, summarise

__all__ = ["evaluate", "record_flight", "run_episodes", "summarise"]
