"""The conduct figures, against plain geometry and closed forms."""

import gymnasium as gym
import numpy as np
import pytest

from mavp_gym.evaluation import evaluate, record_flight, run_episodes, summarise
from mavp_gym.evaluation.conduct import CONDUCT
from mavp_gym.experts import make_expert

HUMANS = "MAVPHumans-v0"


class Cruise:
    """Flies to the goal at a given height, whoever is in the way."""

    def __init__(self, env, height, vectorized=False):
        self.layout, self.height, self.vectorized = env.unwrapped.layout, height, vectorized

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        seen = self.layout.view(observation)
        error = seen["goal"] - seen["quad_position"]
        error[..., 2] = 2 * (self.height - seen["quad_position"][..., 2])
        return (np.clip(0.6 * error, -0.6, 0.6) - 0.7 * seen["quad_velocity"]) * [1, -1, 1], state


def by_geometry(flight, parts=20):
    """From points along the cable and the hulls' own equations, at `parts` moments in each step."""
    config, times = flight.config, flight.series("time")
    vehicle, half = config.vehicle, np.array(config.people.size) / 2
    fine = np.linspace(0, times[-1], parts * (len(times) - 1) + 1)[1:]

    def track(name):
        return np.apply_along_axis(lambda values: np.interp(fine, times, values), 0, flight.series(name))

    def beyond(point):  # on each axis, for each moment and person
        return np.maximum(np.abs(point[:, None] - people) - half, 0)

    people, quad, load = track("humans"), track("quad_position"), track("load_position")
    balls = [(beyond(quad + share * (load - quad)), 0.002) for share in np.linspace(0, 1, 60)]
    balls.append((beyond(load), vehicle.load_radius))
    across = np.maximum(np.linalg.norm(beyond(quad)[..., :2], axis=-1) - vehicle.quad_radius, 0)
    up = np.maximum(beyond(quad)[..., 2] - vehicle.quad_half_height, 0)
    gaps = np.min(
        [np.hypot(across, up), *(np.linalg.norm(off, axis=-1) - r for off, r in balls)], axis=(0, 2)
    )
    flat = np.min([across, *(np.linalg.norm(off[..., :2], axis=-1) - r for off, r in balls)], axis=(0, 2))
    room, centre = np.array(config.room), [0, 0, config.room[2] / 2]
    hull = [vehicle.quad_radius, vehicle.quad_radius, vehicle.quad_half_height]
    outside = (np.abs(quad - centre) + hull > room / 2) | (
        np.abs(load - centre) + vehicle.load_radius > room / 2
    )
    return {
        "time_over_person": np.mean(flat <= 0) * times[-1],
        "person_distance": max(gaps.min(), 0),
        "time_near_person": np.mean(gaps < 0.45) * times[-1],
        "time_outside_room": np.mean(outside.any(axis=1)) * times[-1],
        "final_load_speed": np.linalg.norm(flight.snapshots[-1].load_velocity),
    }


def test_the_figures_agree_with_plain_geometry():
    env = gym.make(HUMANS, n_humans=5, time_limit=6, people={"size": [0.5, 0.4, 1.0]})
    ceiling, seen = env.unwrapped.config.room[2], []
    for seed, height in enumerate([1.4, 2.0, ceiling - 0.04] * 2):
        flight = record_flight(env, Cruise(env, height), seed)
        expected, summary = by_geometry(flight), flight.summary()
        for name, value in expected.items():
            assert summary[name] == pytest.approx(value, abs=0.025 if name.startswith("time") else 0.004), (
                name
            )
        seen.append(list(expected.values()))
    assert (np.max(seen, axis=0) > 0.2).all()


@pytest.mark.parametrize("period", [0.01, 0.05, 0.125])
@pytest.mark.parametrize("wave", [np.sin, lambda angle: np.sign(np.sin(angle - 1))], ids=["sine", "square"])
def test_roughness_does_not_depend_on_the_control_period(period, wave):
    env = gym.make(HUMANS, n_humans=0, time_limit=4, control_period=period)

    class Wave:
        def predict(self, observation, state, episode_start, deterministic):
            return [0, 0, 0.03 * wave(2 * np.pi * env.unwrapped.layout.view(observation)["time"])], state

    # Each cycle of a second travels four amplitudes, on one of three actuators.
    assert run_episodes(env, Wave(), [0])["roughness"][0] == pytest.approx(4 * 0.03 / 3, rel=0.05)


def test_a_batch_measures_what_single_episodes_do():
    env = gym.make(HUMANS, time_limit=2)
    single, batch = (run_episodes(env, Cruise(env, 2.0, each), range(70)) for each in (False, True))
    assert (single == batch).all()
    few = Cruise(env, 2.0, True)
    few.batch_size = 64  # so that rows are used again
    assert (run_episodes(env, few, range(70)) == single).all()


def test_figures_about_people_are_none_without_any():
    env = gym.make("MAVPPillar-v0", time_limit=1)
    summary = evaluate(env, Cruise(env, 1.5), range(2))
    assert [name for name in CONDUCT if summary[f"{name}_mean"] is None] == list(CONDUCT[:4])
    assert record_flight(env, Cruise(env, 1.5), 0).summary()["person_distance"] is None


def test_a_breach_is_an_outcome_and_is_unsafe():
    env = gym.make(HUMANS, n_humans=6, keep_out=0.15, time_limit=5)
    policy = make_expert(env, name="straight")
    episodes = run_episodes(env, policy, range(8))
    summary, breached = summarise(episodes), episodes[episodes["breach"]]
    assert 0 < summary["breach_rate"] == len(breached) / 8 == summary["unsafe_rate"]
    assert summary["failure_rate"] == summary["time_over_person_mean"] == 0
    assert record_flight(env, policy, breached["seed"][0]).outcome == "breach"
