"""Exporting a policy to C, and calling that."""

import ctypes
import json
import shutil
import subprocess

import numpy as np
import pytest
from typer.testing import CliRunner

from mavp_gym.scripts.main import build_app

STRICT = "-std=c99 -pedantic -Wall -Wextra -Wconversion -Wdouble-promotion -Wshadow -Werror"


def run(line, folder):
    program, *arguments = line.split()
    if not program.startswith("./") and not shutil.which(program):
        pytest.skip(f"needs {program}")
    done = subprocess.run([program, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0 and not done.stderr, done.stdout + done.stderr
    return done.stdout


def export(policy, folder, *options):
    line = ["export", str(policy), "--out", str(folder), "--json", *options]
    return json.loads(CliRunner().invoke(build_app(), line, catch_exceptions=False).stdout)


class Compiled:
    """The state begins as NaN, and is followed by numbers that must stay so."""

    def __init__(self, folder, state_bytes, action_size, flags="-O2"):
        run(f"cc {STRICT} {flags} -shared -fPIC mavp_policy.c -lm -o policy.so", folder)
        self.library, self.action_size = ctypes.CDLL(str(folder / "policy.so")), action_size
        self.state = np.full(state_bytes // 4 + 64, np.nan, np.float32)
        self.reset()

    def reset(self):
        self.library.mavp_policy_reset(self.state.ctypes)

    def step(self, observation):
        given, action = np.array(observation, np.float32), np.ones(self.action_size, np.float32)
        failed = self.library.mavp_policy_step(self.state.ctypes, given.ctypes, action.ctypes)
        assert np.isnan(self.state[-64:]).all()
        return action, failed


def actions_in_c(path, observations, *options):
    """What the exported C gives along one episode's observations."""
    folder = path.with_suffix(".exported")
    facts = export(path, folder, *options)
    compiled = Compiled(folder, facts["state_bytes"], facts["action_size"], "-O0")
    actions, failures = zip(*map(compiled.step, observations), strict=True)
    assert not any(failures)
    return np.array(actions)
