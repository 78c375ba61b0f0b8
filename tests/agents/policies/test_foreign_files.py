"""ONNX files with external data, and the models of Stable-Baselines3."""

import zipfile

import gymnasium as gym
import onnx
import pytest
from onnx import helper

from mavp_gym import ConfigError
from mavp_gym.agents import load_policy
from mavp_gym.agents.policies.bundle import pack
from mavp_gym.agents.policies.sessions import check_file
from tests.paths import DATA


def paths_to_tensors(message=onnx.ModelProto.DESCRIPTOR, depth=6):
    """Every chain of fields that leads to a tensor, by ONNX's own schema."""
    if message.name == "TensorProto":
        yield []
    for field in message.fields if depth else ():
        if field.message_type:
            yield from ([field.name, *rest] for rest in paths_to_tensors(field.message_type, depth - 1))


def test_external_data_is_found_wherever_a_tensor_can_be():
    paths = list(paths_to_tensors())
    assert ["graph", "sparse_initializer", "values"] in paths
    assert ["graph", "node", "attribute", "g", "initializer"] in paths
    for path in paths:
        model = part = onnx.ModelProto()
        for name in path:
            part = getattr(part, name)
            part = part.add() if hasattr(part, "add") else part
        part.CopyFrom(helper.make_tensor("w", onnx.TensorProto.FLOAT, [1], [1.0]))
        part.data_location = onnx.TensorProto.DEFAULT
        model.graph.name = "policy"
        check_file(model.SerializeToString(), "It")
        part.data_location = onnx.TensorProto.EXTERNAL
        with pytest.raises(ConfigError, match="It has external data"):
            check_file(model.SerializeToString(), "It")


def test_a_policy_with_external_data_is_refused_and_the_advice_works(humans, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    onnx.save(onnx.load(DATA / "policy-v1.onnx"), "policy.onnx", save_as_external_data=True, size_threshold=0)
    for load in (
        lambda: load_policy("policy.onnx", humans),
        lambda: pack("policy.onnx", ()).load(humans.unwrapped),
    ):
        with pytest.raises(ConfigError, match=r"has external data.*onnx.save\(onnx.load"):
            load()
    onnx.save(onnx.load("policy.onnx"), "embedded.onnx")
    observation = humans.reset(seed=0)[0]
    actions = [
        load_policy(path, humans).predict(observation)[0]
        for path in ("embedded.onnx", DATA / "policy-v1.onnx")
    ]
    assert actions[0].tolist() == actions[1].tolist()


@pytest.mark.parametrize(
    "spec", ["model.zip", "model", "shielded:model.zip", "renamed.onnx", "absent.pt", "."]
)
def test_a_stable_baselines_model_is_told_how_to_enter(spec, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("model.zip", "renamed.onnx"):
        with zipfile.ZipFile(name, "w") as archive:
            archive.writestr("data", "{}")
    with pytest.raises(ConfigError, match=r"save_onnx.*--policy my_entry:make"):
        load_policy(spec, gym.make("MAVPHumans-v0"))
