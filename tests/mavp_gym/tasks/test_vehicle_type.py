"""A task among obstacles flies any vehicle."""

import pickle

import gymnasium as gym
import numpy as np
import pytest

from mavp_gym import ConfigError, registry
from mavp_gym.agents import load_policy
from mavp_gym.envs.single import MAVPEnv
from mavp_gym.experts.registry import expert_names
from mavp_gym.extend import Bebop, BebopTask, Delivery, EnvConfig, Navigation, Pulley, Task

HUMANS = "MAVPHumans-v0"


def test_the_pulley_meets_the_same_people_and_its_env_can_be_saved(humans):
    env = gym.make(HUMANS, vehicle_type="pulley", vehicle={"load_mass": 0.2}).unwrapped
    for each in (env, humans):
        each.reset(seed=0)
    np.testing.assert_array_equal(env.snapshot().humans, humans.unwrapped.snapshot().humans)
    assert (env.snapshot().params["quad_mass"], env.snapshot().params["load_mass"]) == (2, 0.2)
    copy = pickle.loads(pickle.dumps(env))
    again = gym.make(HUMANS, config=env.config.model_dump(mode="json"))
    again.reset(seed=0)
    first, *others = (each.step([0.1, 0, 0, 0, -0.1])[0] for each in (env, copy, again))
    assert (first == others).all()


@pytest.mark.parametrize("name", ["pulley", "camera", "slack"])
@pytest.mark.parametrize("env_id", ["MAVPOpening-v0", "MAVPCircle-v0", "MAVPDelivery-v0"])
def test_a_scenario_takes_another_vehicle_and_offers_no_expert_of_the_bebop(env_id, name):
    env = gym.make(env_id, vehicle_type=name, conditions="field").unwrapped
    assert isinstance(env.config.vehicle, env.task.vehicle.config) and env.task.vehicle.name == name
    assert env.config.vehicle.quad_drag > 0  # or the wind would do nothing
    assert expert_names(env.task.name) == ["nmpc", "straight", "hover"]


@pytest.fixture
def own_id(monkeypatch):
    def make(task, scenario, **keywords):
        monkeypatch.setitem(registry._entries, "Mine-v0", registry.Entry(task, scenario, ""))
        return MAVPEnv("Mine-v0", **keywords)

    return make


def test_a_subclass_may_set_the_vehicle(own_id):
    class PulleyDelivery(Delivery):
        vehicle = Pulley

    env = own_id(PulleyDelivery, "delivery")
    assert (env.task.name, env.config.vehicle.load_mass) == ("delivery/pulley", 0.09)
    assert env.config == gym.make("MAVPDelivery-v0", vehicle_type="pulley").unwrapped.config


@pytest.mark.parametrize("base", [Task, BebopTask])
def test_a_task_whose_config_names_no_vehicle_keeps_its_own_vehicles_cable(own_id, base, tmp_path):
    functions = {name: vars(Navigation)[name] for name in ("draw", "judge")}
    task = type("Hoist", (base,), {"name": "hoist", "vehicle": Pulley, "config": EnvConfig, **functions})
    scenario = tmp_path / "hoist.yaml"
    scenario.write_text("start: {low: [0, 0, 2], high: [0, 0, 2]}")
    assert own_id(task, str(scenario)).config.vehicle.cable_length == 1.0
    assert gym.make(HUMANS, vehicle_type="pulley").unwrapped.config.vehicle.cable_length == 0.9


def test_other_equations_do_not_inherit_a_pybullet_model(own_id):
    task = type("Changed", (Navigation,), {"vehicle": type("ChangedBebop", (Bebop,), {})})
    with pytest.raises(ConfigError, match="no model of ChangedBebop"):
        own_id(task, "humans", backend="pybullet")


@pytest.mark.parametrize(
    ("env_id", "keywords", "cause"),
    [
        (HUMANS, {"vehicle_type": "os:system"}, "must be one of bebop, camera"),
        (HUMANS, {"vehicle": "pulley"}, "set vehicle_type"),
        (HUMANS, {"vehicle_type": "pulley", "vehicle": {"max_tilt_deg": 5}}, "unknown key 'max_tilt_deg'"),
        ("MAVPTunnel-v0", {"vehicle_type": "bebop"}, "only 'pulley' can fly"),
    ],
)
def test_a_vehicle_that_cannot_be_had_is_named(env_id, keywords, cause):
    with pytest.raises(ConfigError, match=cause):
        gym.make(env_id, **keywords)


@pytest.mark.parametrize("spec", ["pretrained", "shielded:hover"])
def test_a_policy_for_the_bebop_is_refused_by_the_vehicles_name(spec):
    with pytest.raises(ConfigError, match="MAVPHumans-v0 with vehicle_type=pulley"):
        load_policy(spec, gym.make(HUMANS, vehicle_type="pulley"))
