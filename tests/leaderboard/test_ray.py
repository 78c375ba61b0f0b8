"""`--ray` on a real cluster of two nodes gives what local workers give.

Ray listens on every interface and looks for its own address, so all of it runs in a network namespace that has
only loopback. The namespace of process ids ends whatever is left.
"""

import json
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from tests.paths import DATA, ROOT

pytestmark = pytest.mark.slow

ISOLATED = ["unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
ISOLATED += ["--map-root-user"] * (hasattr(os, "geteuid") and os.geteuid() != 0)
LOOPBACK_UP = ["ip", "link", "set", "lo", "up"]
QUIET_RAY = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
ONNX = str(DATA / "linear.onnx")
PILOT = """
import os, time
from pathlib import Path
import numpy as np

class Steady:
    def __init__(self, env):
        self.action = np.loadtxt(Path(__file__).parent / "action.txt")
        with open(os.environ["VISITS"], "a") as visits:
            print(os.environ.get("NODE"), __file__, file=visits)
        # It keeps this node's one CPU until the other node has had a job too.
        for _ in range(1200 * ("NODE" in os.environ)):
            if {"head", "second"} <= set(Path(os.environ["VISITS"]).read_text().split()):
                break
            time.sleep(0.1)

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.broadcast_to(self.action, (*observation.shape[:-1], 3)), state
"""
RECIPE = {
    "env": "MAVPHumans-v0",
    "config": {"time_limit": 0.5},
    "network": {"encoder": [8], "hidden": [8]},
    "validation": {"episodes": 2, "n_evaluations": 1},
    "ppo": {"steps": 128, "n_envs": 8, "n_steps": 8, "batch_size": 64, "critic_warmup": 0},
}
LINES = {
    "board": "leaderboard --suite quick --track nominal --env MAVPHumans-v0 --episodes 60 "
    "--policy straight --policy policy.onnx --policy pilot:Steady --attach code/action.txt",
    "data": "collect --policy policy.onnx --episodes 12 --set time_limit=0.5",
    "runs": "train recipe.yaml --seeds 0,1",
}


def inside_the_namespace():
    import socket

    assert [name for _, name in socket.if_nameindex()] == ["lo"]
    subprocess.run(LOOPBACK_UP, check=True)
    from ray.cluster_utils import Cluster

    from mavp_gym.scripts.main import build_app

    home, cluster = Path.cwd(), Cluster()
    os.chdir("elsewhere")  # the nodes know neither the policies' folder nor the way to import them
    for name in ("head", "second"):
        os.environ["NODE"] = name
        cluster.add_node(
            num_cpus=1, include_dashboard=False, object_store_memory=10**8, node_ip_address="127.0.0.1"
        )
    del os.environ["NODE"]
    os.chdir(home)
    sys.path.insert(0, str(home / "code"))
    for name, line in LINES.items():
        for place, options in (("local", ["--workers", "1"]), ("ray", ["--ray", cluster.address])):
            build_app()([*line.split(), "--out", f"{place}-{name}", *options], standalone_mode=False)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    if not all(map(find_spec, ("ray", "torch", "minari"))):
        pytest.skip("needs the cluster and train extras")
    if (
        not shutil.which("unshare")
        or subprocess.run([*ISOLATED, *LOOPBACK_UP], capture_output=True).returncode
    ):
        pytest.skip("Ray runs only in a network namespace of its own, and unshare or ip cannot make one here")
    folder = tmp_path_factory.mktemp("ray")
    for name in ("code", "elsewhere"):
        (folder / name).mkdir()
    (folder / "code/pilot.py").write_text(PILOT)
    (folder / "code/action.txt").write_text("0.3 0 0")
    (folder / "recipe.yaml").write_text(json.dumps(RECIPE))
    shutil.copy(ONNX, folder / "policy.onnx")
    environment = os.environ | QUIET_RAY | {"VISITS": str(folder / "visits"), "PYTHONPATH": str(ROOT)}
    command = [*ISOLATED, sys.executable, "-m", __name__]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr[-5000:]
    return folder


def test_leaderboard_outcomes_are_the_same_and_both_nodes_fly_the_shipped_policy(folder):
    local, ray = (
        {
            path.parent.name: json.loads(path.read_text())["episodes"]
            for path in (folder / name).rglob("*.json")
        }
        for name in ("local-board", "ray-board")
    )
    assert len(ray) == 3
    assert ray == local
    visits = dict(line.split(" ", 1) for line in (folder / "visits").read_text().splitlines())
    assert visits.keys() == {"None", "head", "second"}
    assert [Path(file).is_relative_to(folder) for file in visits.values()] == [True, False, False]


def test_collected_episodes_are_the_same(folder):
    import minari

    local, ray = (list(minari.MinariDataset(folder / name / "data")) for name in ("local-data", "ray-data"))
    assert len(ray) == 12
    for ours, theirs in zip(local, ray, strict=True):
        assert np.array_equal(ours.observations, theirs.observations)
        assert np.array_equal(ours.actions, theirs.actions)


def test_each_seed_trains_the_same_policy_and_comes_back(folder):
    from mavp_gym.agents import load_policy
    from mavp_gym.envs.single import MAVPEnv

    env = MAVPEnv("MAVPHumans-v0")
    observation, _ = env.reset(seed=0)
    local, ray = (
        [load_policy(folder / name / f"seed-{seed}", env).predict(observation)[0].tolist() for seed in (0, 1)]
        for name in ("local-runs", "ray-runs")
    )
    assert ray == local
    assert ray[0] != ray[1]


if __name__ == "__main__":
    inside_the_namespace()
