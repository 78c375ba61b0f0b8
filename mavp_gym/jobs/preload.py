"""Imported by the server that workers are forked from, so that what every worker needs is loaded once."""

import importlib

from numba.core.registry import cpu_target

importlib.import_module("mavp_gym.envs.single")
cpu_target.target_context.refresh()  # most of the time that the first kernel takes to load
