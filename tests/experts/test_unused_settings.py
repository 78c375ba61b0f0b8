"""Each setting of a shipped expert either changes a flight or is refused by name."""

import functools

import gymnasium as gym
import numpy as np
import pytest

from mavp_gym import ConfigError
from mavp_gym.experts import make_expert
from mavp_gym.experts.mpc.unused import leaves, reason_for
from mavp_gym.experts.shipped import BEBOP
from mavp_gym.formats import schema

FIELD = {
    "lag": 0.1,
    "wind": {"speed": 1},
    "retrim": False,
    "randomize": {"load_mass": 0.3},
    "gain_spread": 0.1,
}
# Refused for being all but overruled by the search, and not for being out of use.
OVERRULED = ("weights.swing", "weights.input", "weights.input_tracking")
STEPS = 100


def other_values(key, value):
    """To try in turn, since a limit may bind on one side only."""
    if isinstance(value, bool):
        return [not value]
    if isinstance(value, int):
        return [value + 1, value // 3] if value else [1]
    if isinstance(value, list):
        return [[3 * each + 0.1 for each in value]]
    if isinstance(value, str):
        return []
    return [0.07] if value is None else [0.37 * value + 0.002, 3.1 * value + 0.2]


def actions(env, expert, seed):
    observation = env.reset(seed=seed)[0]
    ended = False
    for _ in range(STEPS):
        action = expert.predict(observation)[0]
        yield action
        observation, _, *ended, _ = env.step(action)
        if any(ended):
            return


@functools.cache
def make(name, **keywords):
    if name == "Team":  # it flies near the limit of its thrust
        keywords["randomize"] = {"load_mass": 0.1}
    return gym.make(f"MAVP{name}-v0", **FIELD | keywords)


def sort_settings(env, name):
    """The other values of each setting that the expert accepts, and one of each that it refuses."""
    accepted = {}
    refused = {}
    for key, value in leaves(make_expert(env, name=name).config.model_dump(exclude={"format_version"})):
        for other in other_values(key, value):
            try:
                make_expert(env, name=name, config=schema.nested(key, other))
                accepted.setdefault(key, []).append(other)
            except ConfigError as error:
                if "no effect" in str(error):
                    assert f"setting {key} " in str(error)
                    refused[key] = other
    return accepted, refused


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_name", "name"),
    [
        *(("Humans", name) for name in ("nmpc", "straight")),
        *(("Delivery", name) for name in ("nmpc", "oracle")),
        *(
            (env_name, name)
            for env_name in ("Tunnel", "Tracking", "Courier", "Team")
            for name in ("nmpc", "straight")
        ),
        *((env_name, "straight") for env_name in ("Waypoints", "Throw")),
    ],
)
def test_what_is_refused_changes_nothing(env_name, name):
    env = make(env_name)
    refused = sort_settings(env, name)[1]
    layers = [schema.nested(key, value) for key, value in refused.items() if key not in OVERRULED]
    unchecked = schema.overlay({"format_version": 1}, *layers)
    flights = [
        list(actions(env, make_expert(env, name=name, config=config), 0)) for config in (None, unchecked)
    ]
    assert len(refused) >= 3 and np.array_equal(*flights)


# With the settings that only other scenes or rarer moments call on.
SITUATIONAL = {
    "Humans": "boxes gaps reference_path reference_speed reference_lead gap_edge_margin weights.gap_edge "
    "multi_start weights.speed_violation predict_goal crowd_speed_limit crowd_field_gain",
    "Delivery": "boxes hull_inside reference_path prediction.memory prediction.intent_drift prediction.velocity_drift "
    "prediction.push_drift prediction.spread",
    "Tunnel": "multi_start.count divergence_threshold",
    "Tracking": "multi_start.count solver.slack_weight limits.wall_margin",
    "Courier": "cold_start_solves reference.touchdown_share reference.aim_share reference.slack reference.detour",
}


@pytest.mark.slow
@pytest.mark.parametrize("env_name", SITUATIONAL)
def test_what_is_accepted_changes_a_flight(env_name):
    env = make(env_name)
    usual = functools.cache(lambda seed: list(actions(env, make_expert(env), seed)))

    def changes(key, value, seed):
        flown = actions(env, make_expert(env, config=schema.nested(key, value)), seed)
        return any(not np.allclose(*pair, atol=1e-6) for pair in zip(flown, usual(seed), strict=False))

    excused = dict.fromkeys(
        ["longest_period", "weights.swing_violation", *SITUATIONAL[env_name].split()], "situational"
    )
    idle = [
        key
        for key, values in sort_settings(env, "nmpc")[0].items()
        if not reason_for(key, excused)
        and not any(changes(key, value, seed) for seed in range(2) for value in values)
    ]
    assert not idle, " ".join(idle)


def test_deliverys_swing_weight_names_the_one_that_acts():
    env = gym.make("MAVPDelivery-v0")
    with pytest.raises(ConfigError, match=r"weights\.swing would have no effect, .* set search\.swing"):
        make_expert(env, config={"weights": {"swing": 40}})
    bar = {"center": [0, 0, 0.8], "size": [0.1, 9, 1.6]}
    low_gap = gym.make("MAVPDelivery-v0", boxes=[bar], n_humans=0)
    assert make_expert(low_gap, config={"weights": {"swing": 40}}).config.weights.swing == 40


def test_a_setting_that_another_switches_off_is_refused_but_a_copy_of_a_preset_is_not(humans):
    with pytest.raises(ConfigError, match=r"people\.margin would have no effect, since avoid is false"):
        make_expert(humans, config={"avoid": False, "people": {"margin": 0.33}})
    with pytest.raises(ConfigError, match=r"solver\.iterations .* real-time solver"):
        make_expert(humans, solver="reference", config={"solver": {"iterations": 77}})
    copied = schema.load(schema.shipped("experts", "bebop-paper"), "experts")
    assert BEBOP.configure(humans, copied | {"horizon": 30}, "reference")[1].horizon == 30
