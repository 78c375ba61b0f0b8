"""Whether a policy is model-based, learned or hybrid, and the shipped policy `hybrid`."""

import json

import gymnasium as gym
import onnx
import pytest
from typer.testing import CliRunner

from mavp_gym import ConfigError
from mavp_gym.agents import load_policy
from mavp_gym.agents.policies.kinds import policy_kind
from mavp_gym.agents.policies.loading import pretrained_index
from mavp_gym.leaderboard.results import read_result, write_result
from mavp_gym.policy import PolicyWrapper
from mavp_gym.scripts.main import build_app
from tests.paths import DATA

HUMANS, DELIVERY = "MAVPHumans-v0", "MAVPDelivery-v0"
TRAINED = DATA / "policy-v1.onnx"
FACTORIES = """
class Silent:
    def __init__(self, env):
        pass

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return [0, 0, 0], state

class Learned(Silent):
    kind = "learned"

class Wrong(Silent):
    kind = "neural"
"""


def mavp(line, status=0):
    done = CliRunner().invoke(build_app(), line.split(), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done.stdout


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "kinds_of_mine.py").write_text(FACTORIES)
    environments = [{"env": env, "config": {"time_limit": 0.2}} for env in (HUMANS, DELIVERY)]
    suite = {"name": "own", "version": 1, "episodes": 2, "tracks": {"calm": {}}, "environments": environments}
    (tmp_path / "suite.yaml").write_text(json.dumps(suite))
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("changes", "kind"),
    [
        ({}, "learned"),
        ({"training": {"recipe": {"features": {"lookahead": True}}}}, "hybrid"),
        ({"training": {"recipe": {"features": {"clearance_map": True}}}}, "hybrid"),
        ({"kind": "hybrid"}, "hybrid"),
        ({"training": {}}, None),
        ({"training": {"recipe": "mine"}}, None),
    ],
)
def test_a_file_has_the_kind_that_it_records_or_else_that_of_its_recipe(tmp_path, changes, kind):
    model = onnx.load(TRAINED)
    (entry,) = (each for each in model.metadata_props if each.key == "mavp_gym")
    entry.value = json.dumps(json.loads(entry.value) | changes)
    onnx.save(model, tmp_path / "policy.onnx")
    assert policy_kind(load_policy(tmp_path / "policy.onnx", gym.make(HUMANS)), "onnx") == kind


def test_code_around_a_file_does_not_inherit_its_kind():
    policy = load_policy(TRAINED, gym.make(HUMANS))
    assert policy_kind(policy, "factory") == "learned"
    assert policy_kind(PolicyWrapper(policy), "factory") is None


@pytest.mark.slow
def test_eval_and_the_board_agree_on_every_kind_and_score(folder):
    kinds = {
        "hover": "model-based",
        "shielded:hover": "model-based",
        str(TRAINED): "learned",
        f"shielded:{TRAINED}": "hybrid",
        "kinds_of_mine:Learned": "learned",
        "kinds_of_mine:Silent": None,
        "shielded:kinds_of_mine:Silent": None,
    }
    policies = " ".join(f"--policy {spec}" for spec in kinds)
    summaries = json.loads(mavp(f"eval {policies} --set time_limit=0.2 --episodes 2 --json --out scores"))
    assert {each["policy"]: each["kind"] for each in summaries} == kinds
    assert "| kinds\\_of\\_mine:Silent | unknown | 0.000 (" in (folder / "scores/results.md").read_text()
    names = " ".join(f"--name {number}" for number in range(len(kinds)))
    board = json.loads(
        mavp(f"leaderboard {policies} {names} --suite suite.yaml --env {HUMANS} --workers 1 --json")
    )
    for row in board["standings"][0]["rows"]:
        summary = summaries[int(row["entry"])]
        assert (row["kind"], row["score"]) == (summary["kind"], summary["score"])
        assert row["score_ci"] == pytest.approx(summary["score_ci"])


@pytest.mark.slow
@pytest.mark.parametrize("command", ["fly", "eval", "leaderboard --suite suite.yaml --workers 1"])
def test_a_wrong_kind_is_refused_by_every_command(folder, command):
    with pytest.raises(ConfigError, match="one of model-based, learned, hybrid, and not 'neural'"):
        mavp(f"{command} --policy kinds_of_mine:Wrong")


@pytest.mark.parametrize("env_id", pretrained_index(name="hybrid"))
def test_the_shipped_hybrid_is_one_on_every_delivery_id(env_id):
    assert policy_kind(load_policy("hybrid", gym.make(env_id)), "hybrid") == "hybrid"


def test_hybrid_is_offered_only_for_delivery_and_can_be_borrowed():
    offered = {row["id"] for row in json.loads(mavp("list --json")) if "hybrid" in row["policies"]}
    assert offered == {DELIVERY, "MAVPDeliveryCrowd-v0", "MAVPDeliveryCrazyflie-v0"}
    with pytest.raises(
        ConfigError, match=f"No hybrid policy ships for {HUMANS}. There is one for {DELIVERY}"
    ):
        load_policy("hybrid", gym.make(HUMANS))
    borrowed = load_policy(f"hybrid:{DELIVERY}", gym.make(HUMANS))
    assert borrowed.model == pretrained_index(name="hybrid")[DELIVERY].read_bytes()


@pytest.mark.slow
def test_hybrid_skips_the_cases_that_it_cannot_fly_and_cannot_pass_for_learned(folder):
    mavp("leaderboard --policy hybrid --suite suite.yaml --workers 1 --out board")
    (path,) = (folder / "board").rglob("*.json")
    result = read_result(path)
    assert (result.env, result.kind) == (DELIVERY, "hybrid")
    assert "2 of 2 episodes agree" in mavp("verify board --policy hybrid --suite suite.yaml")
    write_result(path, result.model_copy(update={"kind": "learned"}))
    assert "the kind is learned in the file" in mavp(
        "verify board --policy hybrid --suite suite.yaml", status=1
    )
