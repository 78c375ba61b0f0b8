"""Imported by the server that workers are forked from, so that what every worker needs is loaded once."""

import importlib

importlib.import_module("mavp_gym.envs.single")
importlib.import_module("mavp_gym.compiled.backend.target").load_registries()
