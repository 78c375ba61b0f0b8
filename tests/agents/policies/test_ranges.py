"""The ranges that a policy file records, and the warning outside them."""

import re
import warnings

import gymnasium as gym
import pytest

from mavp_gym import ConfigError
from mavp_gym.agents import load_policy
from mavp_gym.agents.policies.loading import PRETRAINED
from mavp_gym.agents.policies.ranges import RangeWarning, warn_outside_ranges
from mavp_gym.agents.recipes.recipe import load_recipe
from mavp_gym.agents.recipes.scenes import training_ranges
from tests.paths import DATA

HUMANS, SAMPLE = "MAVPHumans-v0", DATA / "policy-v2.onnx"  # trained on the default config


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"room": [6, 3, 2.2]}, "room[2] is 2.2 (trained on 2.6)"),
        ({"vehicle": {"cable_length": 1.0}}, "vehicle.cable_length is 1 (trained on 0.77)"),
        ({"randomize": {"load_mass": 0.9}}, "vehicle.load_mass is 0.0011 to 0.0209"),
        ({"lag": 0.1, "wind": {"speed": 2}}, "lag is 0.1 (trained on 0); wind.speed is 2"),
        ({"n_humans": 12}, "n_humans per square metre is 0.4"),
        ({"people": {"size": [0.4, 0.4, 2.1]}}, "people.size[2]"),
        ({"boxes": [{"center": [0, 0, 1], "size": [1, 1, 2]}]}, "boxes is 1 (trained on 0)"),
    ],
)
def test_a_policy_far_outside_its_training_names_the_key(keywords, words):
    with pytest.warns(RangeWarning, match=re.escape(words)):
        load_policy(SAMPLE, gym.make(HUMANS, **keywords))


@pytest.mark.parametrize(
    ("policy", "keywords"),
    [
        (SAMPLE, {}),
        (SAMPLE, {"n_humans": 0, "vehicle": {"cable_length": 0.85}, "wind": {"speed": 0.3}}),
        (DATA / "policy-v1.onnx", {"lag": 0.2}),  # it records no ranges
    ],
)
def test_near_its_training_it_is_silent(policy, keywords):
    env = gym.make(HUMANS, **keywords)
    with warnings.catch_warnings(action="error"):
        load_policy(policy, env)


def test_a_planning_layer_allows_no_other_control_period():
    with pytest.warns(RangeWarning, match=re.escape("control_period is 0.04 (trained on 0.05)")):
        load_policy(PRETRAINED / "hybrid.onnx", gym.make("MAVPDelivery-v0", control_period=0.04))


def test_damaged_ranges_are_refused():
    env = gym.make(HUMANS).unwrapped
    metadata = load_policy(SAMPLE, env).metadata.model_copy(update={"training": {"ranges": {"lag": "x"}}})
    with pytest.raises(ConfigError, match=r"metadata in mine.*ranges\.lag"):
        warn_outside_ranges("mine", metadata, env.config)


def test_the_ranges_span_every_scene_and_its_variety():
    ranges = {"ceiling": [2.0, 3.5], "boxes": [0, 1], "vehicle": {"cable_length": [0.4, 1.0]}, "spread": 0}
    scenes = [{"config": {"lag": 0.1, "lag_spread": 0.5}}, {"procedural": ranges}]
    ranges = training_ranges(load_recipe({"training": {"scenes": scenes}, "ppo": {}}))
    assert ranges["lag"] == (0, 0.15) and ranges["boxes"] == (0, 1)
    assert ranges["room[2]"] == pytest.approx((2.0, 3.5), abs=0.15)
    assert ranges["vehicle.cable_length"] == pytest.approx((0.4, 1.0), abs=0.06)
