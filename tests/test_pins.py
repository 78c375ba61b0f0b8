"""A released id never changes: each has reference flights in tests/data/pins.

`python -m tests.test_pins` writes them for the ids that have none. They hold their own actions, so experts may change.
"""

import json
import re

import gymnasium as gym
import numpy as np
import pytest

import mavp_gym
from tests.paths import DATA

PINS = DATA / "pins"
# Processors differ in their last bits, which these flights magnify to far less than this.
TOLERANCE = {"rel": 2e-5, "abs": 2e-5}
IMPERFECT = {
    "sensing": "estimated",
    "lag": 0.06,
    "wind": {"speed": 1.5, "gust": 0.5},
    "randomize": {"load_mass": 0.3, "cable_length": 0.05},
}


def describe(env):
    return {
        "layout": repr(env.layout),
        "action_names": list(env.task.vehicle.actions),
        "spaces": [repr(env.observation_space), repr(env.action_space)],
        "config": env.config.model_dump(mode="json", serialize_as_any=True),
    }


def fly(env, seed, pilot):
    """One episode: every action and reward, and all that was returned at five moments of it."""
    observation, info = env.reset(seed=seed)
    actions, rewards, moments, ends = [], [], [{"observation": observation.tolist(), "info": info}], ()
    while not any(ends) and (action := pilot(len(actions), observation)) is not None:
        observation, reward, *ends, info = env.step(action)
        actions.append(action)
        rewards.append(reward)
        moments.append({"observation": observation.tolist(), "info": info})
    kept = {f"step {i}": moments[i] for i in (len(actions) * quarter // 4 for quarter in range(5))}
    terminated, truncated = ends
    return {"actions": actions, **kept, "rewards": rewards, "terminated": terminated, "truncated": truncated}


def differences(pinned, found, place):
    """Keys that only `found` has are allowed: a new option or `info` key changes no old result."""
    if isinstance(pinned, dict) and isinstance(found, dict):
        for key in pinned:
            yield from differences(pinned[key], found.get(key, "missing"), f"{place}.{key}")
    elif isinstance(pinned, list) and isinstance(found, list):
        if len(pinned) != len(found):
            yield f"{place} had {len(pinned)} entries, and has {len(found)}"
        for index, pair in enumerate(zip(pinned, found, strict=False)):
            yield from differences(*pair, f"{place}[{index}]")
    elif found != (pytest.approx(pinned, **TOLERANCE) if isinstance(pinned, float) else pinned):
        yield f"{place} was {pinned!r}, and is {found!r}"


def changes(env_id, only=None, **keywords):
    pin = json.loads((PINS / f"{env_id}.json").read_text())
    found = list(differences(pin["defaults"], describe(gym.make(env_id, **keywords).unwrapped), "defaults"))
    for name, flight in pin["flights"].items():
        if only not in (None, name):
            continue
        env = gym.make(env_id, **flight.pop("keywords") | keywords).unwrapped
        actions = iter(flight["actions"])
        found += differences(flight, fly(env, flight.pop("seed"), lambda *_, a=actions: next(a, None)), name)
    return found


def test_the_environment_is_as_it_was_released(env_id):
    assert (PINS / f"{env_id}.json").exists(), f"{env_id} has no pin yet. Run `python -m tests.test_pins`."
    if found := changes(env_id):
        pytest.fail(
            f"{env_id} has changed, so results published on it would no longer compare. Undo the change, or "
            "give it a new -vN id and pin that with `python -m tests.test_pins`.\n" + "\n".join(found[:10]),
            pytrace=False,
        )


def test_no_released_id_has_gone():
    assert {path.stem for path in PINS.glob("*.json")} <= set(mavp_gym.env_ids())


def test_a_change_of_one_part_in_a_thousand_shows_in_every_flight_that_moves():
    found = changes("MAVPHumans-v0", vehicle={"quad_drag": 0.28028})
    assert {line.partition(".")[0] for line in found} >= {"defaults", "success", "crash"}


def make_pin(env_id):
    from mavp_gym.experts import make_expert

    env = gym.make(env_id).unwrapped
    expert, size = make_expert(env), env.action_space.shape[0]
    circle = env.task.name == "circle"
    imperfect = IMPERFECT | ({"sensing": "exact"} if circle else {})  # as in the `imperfect` fixture
    if env.task.name == "team":
        imperfect["randomize"] = IMPERFECT["randomize"] | {"load_mass": 0.1}
    cases = {
        "success": ({"time_limit": 7} if circle else {}, lambda step, seen: expert.predict(seen)[0]),
        "crash": (
            imperfect,
            lambda step, seen: 0.3 * np.sin(0.3 * step * np.arange(1, size + 1)) - 0.3,
        ),
        "timeout": ({"time_limit": 0.2}, lambda step, seen: np.zeros(size)),
    }
    flights = {}
    for seed, (name, (keywords, pilot)) in enumerate(cases.items()):
        env = gym.make(env_id, **keywords).unwrapped
        flight = fly(env, seed, lambda *now, pilot=pilot: pilot(*now).astype(float).round(3).tolist())
        flights[name] = {"keywords": keywords, "seed": seed, **flight}
        if name == "success" and not flight[f"step {len(flight['actions'])}"]["info"]["is_success"]:
            raise SystemExit(f"The expert failed on {env_id}, so the pin would hold no success.")
    rounded = json.loads(json.dumps(flights), parse_float=lambda text: float(f"{float(text):.7g}"))
    pin = {"defaults": describe(gym.make(env_id).unwrapped), "flights": rounded}
    text = json.dumps(pin, separators=(",", ":"), allow_nan=False)
    return re.sub(r'(?="(config|flights|keywords|actions|step \d+|rewards)":)', "\n", text) + "\n"


if __name__ == "__main__":
    PINS.mkdir(exist_ok=True)
    for name in mavp_gym.env_ids():
        if not (path := PINS / f"{name}.json").exists():
            path.write_text(make_pin(name))
            print(f"Pinned {name}")
