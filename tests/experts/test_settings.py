"""Which presets an expert gets, and that settings of earlier releases still mean the same."""

import dataclasses

import gymnasium as gym
import pytest

from mavp_gym import ConfigError
from mavp_gym.agents.policies import bundle
from mavp_gym.agents.recipes.recipe import load_recipe
from mavp_gym.agents.recipes.teacher import make_teacher
from mavp_gym.experts import make_expert, shipped
from mavp_gym.experts.factory import ExpertFactory
from mavp_gym.experts.mpc.controller import load_settings
from mavp_gym.extend import TaskMPCConfig
from mavp_gym.formats import schema
from tests.paths import DATA

SAMPLES = DATA / "formats"


def test_every_preset_belongs_to_an_expert_and_exists():
    named = {"bebop-paper", "pulley-paper"}
    factories = list(vars(shipped).values())
    for drone in (shipped.CRAZYFLIE, shipped.QUADROTOR):
        factories += [
            *drone.navigation_experts().values(),
            *drone.delivery_experts().values(),
            drone.shield(),
        ]
    for factory in factories:
        if isinstance(factory, ExpertFactory):
            named |= {factory.family, *factory.task_presets, *factory.scene_presets, *factory.own_presets}
            named |= set(factory.adjustments.values())
    assert named == {path.stem for path in schema.shipped("experts").glob("*.yaml")}


def test_a_missing_preset_is_an_error():
    factory = dataclasses.replace(shipped.BEBOP, scene_presets={"bebop-absent": lambda scene: True})
    with pytest.raises(ConfigError, match="bebop-absent"):
        factory(gym.make("MAVPHumans-v0"))


@pytest.mark.parametrize(
    ("name", "family"),
    [
        ("Humans", "bebop"),
        ("Delivery", "delivery"),
        ("DeliveryCrazyflie", "crazyflie"),
        ("Tunnel", "pulley"),
        ("Tracking", "camera"),
        ("Throw", "slack"),
    ],
)
def test_the_tuned_settings_that_0_2_wrote_are_todays(name, family):
    env = gym.make(f"MAVP{name}-v0")
    old = make_expert(env, config=SAMPLES / "0.2.0" / f"expert-{family}.yaml")
    assert old.config == make_expert(env).config


def test_old_keys_are_read_from_a_mapping_and_from_a_recipe():
    env = gym.make("MAVPHumans-v0")
    old = {"Rivals": {"escape_solves": 5}, "people": {"field": 0.7}, "weights": {"field": 9}, "guide": False}
    recipe = load_recipe({"dagger": {"expert_config": old}})
    for config in (make_expert(env, config=old).config, make_teacher(recipe.dagger, env).config):
        assert config.multi_start.continuation_solves == 5
        assert config.people.field_range == 0.7
        assert config.weights.potential_field == 9
        assert not config.reference_path
    with pytest.raises(ConfigError, match="first_solves is the earlier name of cold_start_solves"):
        make_expert(env, config={"first_solves": 2, "cold_start_solves": 3})


def test_the_generic_mpc_reads_its_old_keys():
    env = gym.make("MAVPHumans-v0", vehicle_type="pulley")
    old = {"format_version": 1, "field": 2, "reach": 0.4, "fade": 3, "first_solves": 4}
    config = make_expert(env, name="straight", config=old).config
    assert (config.potential_field, config.field_range, config.discount_rate) == (2, 0.4, 3)
    assert config.cold_start_solves == 4


def test_a_users_mpc_keeps_its_own_keys_and_is_told_of_a_renamed_one():
    given = {"fade": 1, "guide": 2, "first_solves": 3}
    assert load_settings(given) == {"fade": 1, "guide": 2, "cold_start_solves": 3}
    with pytest.raises(ConfigError, match="first_solves, which is now called cold_start_solves"):

        class Mine(TaskMPCConfig):
            first_solves: int = 10


def test_a_file_of_old_settings_keeps_the_hash_that_its_results_hold(tmp_path, monkeypatch):
    path = tmp_path / "settings.yaml"
    path.write_text("format_version: 1\nrivals: {count: 2}\npeople: {field: 0.4}\n")
    monkeypatch.setattr(bundle, "__version__", "0.2.0")
    stored = "2211bf7dd8c5e418b3ca5d98f6ad05f33b787f42e155762281732a639b95d6a2"
    assert bundle.pack(f"nmpc:{path}", ["nmpc"]).digest() == stored
