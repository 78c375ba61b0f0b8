"""Noisy measurements and the filters that turn them into an observation."""
