"""A pilot in Courier, judged by the simulator's true state."""

import gymnasium as gym
import numpy as np
import pytest

from mavp_gym.pilot import Pilot, rehearse
from mavp_gym.pilot.rehearsal import fly_rehearsals
from mavp_gym.pilot.simulated.mocap import Faults
from tests.mavp_gym.tasks.careful_pilot import CarefulPilot
from tests.pilot.conftest import ROOM, courier


def fly_until_arrived(spoil):
    """The pilot knows only the config, and `spoil` changes each position. Returns its commands, and the truth."""
    env, pilot = courier()
    env.reset(seed=0)
    pilot.reset()
    commands, succeeded = [], False
    steps = env.config.max_steps
    while len(commands) < steps:
        now = env.snapshot()
        drone, load = spoil(now.quad_position), spoil(now.load_position, is_load=True)
        pilot.measure(now.time, drone=drone, attitude=now.quad_rotation, load=load)
        commands.append(pilot.command(now.time))
        info = env.step(commands[-1].action)[4]
        assert not info["collision"]
        succeeded |= info["is_success"]
        if commands[-1].arrived:
            steps = min(steps, len(commands) + 10)  # the estimate may be a little ahead
    return commands, succeeded


def with_noise(marker=0.0, floor=0.0):
    """The load's marker is `marker` too high, and the floor `floor` higher than the config says."""
    rng = np.random.default_rng(0)

    def spoil(point, is_load=False):
        error = floor * np.clip(point[0] + 1.0, 0, 1) + (marker if is_load else 0.0)
        return point + rng.normal(0, 1e-3, 3) + np.array([0, 0, error])

    return spoil


@pytest.mark.parametrize(
    "spoil",
    [
        with_noise(),
        with_noise(marker=0.03),
        with_noise(marker=-0.02, floor=0.02),
        with_noise(floor=-0.02),
        lambda point, is_load=False: point,
        lambda point, is_load=False: point.round(3),
    ],
    ids=["noisy", "high marker", "high floor", "low floor", "noiseless", "rounded"],
)
def test_it_lifts_carries_and_sets_down_in_the_configs_own_scene(spoil):
    commands, succeeded = fly_until_arrived(spoil)
    assert any(command.arrived for command in commands) and succeeded
    assert {command.status for command in commands[10:]} == {"flying"}


def test_the_observation_is_the_simulators_with_each_persons_own_size():
    env, pilot = courier()
    exact = gym.make("MAVPCourier-v0", config=ROOM, sensing="estimated").unwrapped
    expected = exact.layout.view(exact.reset(seed=0)[0])
    now, rng = exact.snapshot(), np.random.default_rng(0)
    pilot.reset()
    pilot.set_radius("ann", 0.22)
    for time in np.arange(0, 0.1, 0.01):
        drone, load, ann, bob = np.array(
            [now.quad_position, now.load_position, now.humans[0], [2, 0, 1]]
        ) + rng.normal(0, 1e-3, (4, 3))
        pilot.measure(
            time, drone=drone, attitude=[0, 0, time / 100], load=load, people={"ann": ann, "bob": bob}
        )
    assert pilot.command(0.1).status == "flying"
    found = env.layout.view(pilot.observation)
    for name in ("room", "goal", "route_length", "quad_position", "load_position", "surface_height"):
        assert found[name] == pytest.approx(expected[name], abs=0.02), name
    assert found["route"][:, :2] == pytest.approx(expected["route"][:, :2], abs=0.02)
    assert found["fixed_obstacles"].tobytes() == expected["fixed_obstacles"].tobytes()
    assert found["people"]["radius"][:3] == pytest.approx([0.22, 0.3, 0])
    assert found["recent_actions"][0, 2] == pytest.approx(expected["recent_actions"][0, 2], abs=0.02)


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        ("y-up", "z must point up"),
        ("north-east-down", "north-east-down"),
        ("left-handed", "`start` is at"),
        ("scale", "millimetres"),
        ("swapped", "swapped"),
        ("frozen", "do not change"),
        ("quaternion-wxyz", "quaternion"),
        ("load-lost", "no reading of the load"),
        ("people-scale", "Give metres"),
        ("person-frozen", "do not change"),
    ],
)
def test_a_mistake_before_flight_is_named_and_nothing_flies(mistake, words):
    result = rehearse(*courier(), [0], mistake=mistake)
    assert result["refused_rate"] == 1 and words in result["first_reason"]


@pytest.mark.parametrize(
    ("load", "words"),
    [
        (lambda noise: [-1.5, 0.5, 0.54321], "load do not change"),
        (lambda noise: [-1.5, 0.5, 0.9 + noise], "a cable must be"),  # in the air, with the cable slack
    ],
)
def test_a_load_that_seems_to_rest_is_still_checked(load, words):
    _, pilot = courier()
    pilot.reset()
    for time, noise in enumerate(np.random.default_rng(0).normal(0, 1e-3, (10, 3))):
        drone = np.add(noise, (-1.5, 0.5, 1.2))
        pilot.measure(time / 100, drone=drone, attitude=noise, load=np.add(load(noise[0]), 1e-5))
    assert words in pilot.check(0.1).problem


def test_while_the_load_rests_the_fallback_leaves_it_there():
    env, _ = courier()

    class Broken(CarefulPilot):
        def predict(self, *arguments, **keywords):
            return np.array([0, 0, -0.2]), None

    pilot = Pilot(env, Broken(env))
    rng = np.random.default_rng(0)
    for seed in range(3):
        env.reset(seed=seed)
        start = env.snapshot()
        pilot.reset()
        for step in range(100):
            now = env.snapshot()
            drone, load = np.array([now.quad_position, now.load_position]) + rng.normal(0, 1e-3, (2, 3))
            pilot.measure(now.time, drone=drone, attitude=now.quad_rotation, load=load)
            if step == 3:
                pilot.stop()
            assert not env.step(pilot.command(now.time).action)[4]["collision"]
        assert now.load_position == pytest.approx(start.load_position, abs=0.03)
        assert now.quad_position == pytest.approx(start.quad_position, abs=0.2)


def test_the_fallback_lets_a_person_pass_within_the_speed_limit():
    """The walker takes no notice of the drone, so it must dodge, and without the rule it would do so too fast."""
    walker = {"path": [[-0.6, -1.9], [-0.6, 1.9]], "speed": 0.5}
    scene = ROOM | {
        "walkers": {"ann": walker},
        "start": [-0.6, 0.9, 0],
        "goal": [1, 0, 0],
        "boxes": {},
        "time_limit": 9,
    }
    env = gym.make(
        "MAVPCourier-v0", config=scene, conditions="field", speed_limit={"base": 0.3, "per_metre": 0.5}
    )

    class Stopped(Pilot):
        def command(self, time):
            if (estimate := self.estimate()) and estimate["load_position"][2] > 0.3:
                self.stop()
            return super().command(time)

    for flight in fly_rehearsals(env, Stopped(env, CarefulPilot(env)), [0, 1], Faults()):
        assert flight.commands[-1].status == "failed" and flight.record["timeout"]


def test_sizes_and_goals_that_would_have_no_effect_are_refused(make_pilot):
    _, pilot = courier()
    with pytest.raises(ValueError, match="radius is 30"):
        pilot.set_radius("ann", 30)
    with pytest.raises(ValueError, match="config's `goal`"):
        pilot.set_goal([0, 0, 0])
    with pytest.raises(ValueError, match=r"people\.size"):
        make_pilot().set_radius("ann", 0.3)


@pytest.mark.slow
def test_an_error_of_a_timestamp_is_not_taken_for_a_jerk_of_the_cable():
    env = gym.make("MAVPCourier-v0", conditions="field", n_humans=0).unwrapped
    errors = []

    class Watched(Pilot):
        def command(self, time):
            command = super().command(time)
            velocity = env.snapshot().load_velocity
            if np.linalg.norm(velocity[:2]) > 0.6:
                errors.append(np.linalg.norm(self.estimate()["load_velocity"] - velocity))
            return command

    rehearse(env, Watched(env, "nmpc"), range(6))
    assert len(errors) > 200 and max(errors) < 0.15
