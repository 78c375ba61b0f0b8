"""Scoring policies on shared seeds."""
