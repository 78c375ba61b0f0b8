"""The Kalman steps against textbook formulas, and the Bebop's filters against their own errors."""

import functools

import gymnasium as gym
import numpy as np
import pytest

import mavp_gym  # noqa: F401
from mavp_gym.compiled.cache import load_kernel
from mavp_gym.compiled.jit import jit
from mavp_gym.compiled.jit import record as record_type
from mavp_gym.compiled.linalg import copy
from mavp_gym.compiled.memory import local_record
from mavp_gym.compiled.operations import LANES
from mavp_gym.sensing import kalman as steps
from mavp_gym.sensing.unscented import draw_points, gather_points, load_estimate, points_type, store_estimate

SIZE = 5
MEASUREMENTS = 3
BEND = 0.3
FILTER = steps.filter_type(SIZE, MEASUREMENTS)
PERIOD = 0.05
COUNT = 48
BODIES = {"quad": (slice(0, 3), slice(3, 6)), "load": (slice(6, 9), slice(9, 12))}  # position, velocity
AIRS = {"calm": {}, "gusts": {"wind": {"speed": 2, "gust": 1}}}
new_work = local_record(record_type(("points", points_type(SIZE, SIZE)), ("moved", "f8", (SIZE,))))


@jit
def move(point, matrix, bend, moved):
    for i in range(SIZE):
        moved[i] = bend * np.sin(point[i])
        for j in range(SIZE):
            moved[i] += matrix[i, j] * point[j]
    copy(point, moved)


def one_step(filters, matrix, weights, bend, unscented):
    """Predict through x -> matrix @ x + bend * sin(x), and correct with a linear measurement."""
    kalman = filters[0]
    points = new_work().points
    if unscented:
        scale = 1.0 if bend else 0.1  # which a linear model does not notice
        for lane in range(LANES):
            load_estimate(points, lane, kalman, scale)
        draw_points(points)
        for point in points.values:
            move(point[:, LANES - 1], matrix, bend, new_work().moved)
        gather_points(points)
        store_estimate(points, LANES - 1, kalman)
    else:
        move(kalman.mean, matrix, bend, new_work().moved)
        steps.propagate_linearly(kalman)
    steps.add_process_noise(kalman, weights, 0.01)
    for m in range(MEASUREMENTS):
        kalman.expected[m] = 0.0
        for i in range(SIZE):
            kalman.expected[m] += kalman.sensitivity[m, i] * kalman.mean[i]
    steps.correct(kalman)


@pytest.mark.parametrize(("unscented", "bend"), [(False, 0.0), (True, 0.0), (True, BEND)])
def test_steps_match_a_textbook_filter(unscented, bend):
    rng = np.random.default_rng(0)
    filters = np.zeros(1, FILTER)
    matrix = rng.normal(size=(SIZE, SIZE)) / 3
    sensitivity = rng.normal(size=(MEASUREMENTS, SIZE))
    weights = rng.random(SIZE)
    noise = rng.uniform(0.1, 1, MEASUREMENTS)
    root = rng.normal(size=(SIZE, SIZE))
    mean = rng.normal(size=SIZE)
    covariance = root @ root.T
    filters["mean"] = mean
    filters["covariance"] = covariance
    filters["transition"] = matrix.T
    filters["sensitivity"], filters["noise"] = sensitivity, noise
    step = load_kernel("a filter test", one_step, filters, matrix, weights, bend, unscented)
    for measured in rng.normal(size=(30, MEASUREMENTS)):
        if bend:
            offsets = np.linalg.cholesky(SIZE * covariance).T
            points = np.vstack([mean + offsets, mean - offsets])
            points = points @ matrix.T + bend * np.sin(points)
            mean = points.mean(axis=0)
            covariance = np.cov(points.T, bias=True)
        else:
            mean = matrix @ mean
            covariance = matrix @ covariance @ matrix.T
        covariance = covariance + 0.01 * np.diag(weights**2)
        innovation = sensitivity @ covariance @ sensitivity.T + np.diag(noise**2)
        gain = covariance @ sensitivity.T @ np.linalg.inv(innovation)
        mean = mean + gain @ (measured - sensitivity @ mean)
        covariance = covariance - gain @ innovation @ gain.T
        filters["measured"] = measured
        step(filters, matrix, weights, bend, unscented)
        np.testing.assert_allclose(filters["mean"][0], mean, atol=1e-10)
        np.testing.assert_allclose(filters["covariance"][0], covariance, atol=1e-10)


def record(shaken=False, **keywords):
    """Ten seconds of random manoeuvres, less the first: episodes and obstacles, by step and environment.

    `shaken` gives both bodies the random acceleration that the filters expect and the simulator lacks.
    """
    envs = gym.make_vec("MAVPHumans-v0", COUNT, sensing="estimated", autoreset_mode="Disabled", **keywords)
    simulator = envs.unwrapped.simulator
    rng = np.random.default_rng(0)
    log = []
    envs.reset(seed=0)
    for actions in np.repeat(rng.uniform(-0.7, 0.7, (20, COUNT, 3)), 10, axis=0):
        envs.step(actions)
        for _, velocity in BODIES.values() if shaken else ():
            kick = simulator.config.noise.acceleration * PERIOD**0.5 * rng.normal(size=(COUNT, 3))
            simulator.episodes["state"][:, velocity] += kick
        log.append((simulator.episodes.copy(), simulator.obstacles.copy()))
    return tuple(np.array(series[20:]) for series in zip(*log, strict=True))


@functools.cache
def flown(air):
    return record(**AIRS[air])


def body_filter(episodes):
    return episodes["sensor"]["cascade"]["next"]["filter"]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def ratios(episodes):
    """The mean of error^2 / variance for each of the bodies' twelve numbers: 1 if calibrated."""
    variances = np.einsum("...ii->...i", body_filter(episodes)["covariance"])
    return np.mean((episodes["belief"] - episodes["state"])[..., :12] ** 2 / variances[..., :12], axis=(0, 1))


def velocity_errors(episodes, body):
    """Of the filter, and of differences between the very measurements that it was given."""
    velocity = BODIES[body][1]
    readings = body_filter(episodes)["measured"].reshape(-1, COUNT, 2, 3)
    truth = episodes["state"][1:, :, velocity]
    differences = np.diff(readings, axis=0) / PERIOD
    return rms(episodes["belief"][1:, :, velocity] - truth), rms(
        differences[:, :, list(BODIES).index(body)] - truth
    )


@pytest.mark.parametrize("body", BODIES)
@pytest.mark.parametrize("air", AIRS)
def test_velocity_is_better_than_finite_differences(air, body):
    filtered, differenced = velocity_errors(flown(air)[0], body)
    assert filtered < 0.4 * differenced


@pytest.mark.parametrize(
    "keywords", [{"lag": 0.12}, {"randomize": {"load_mass": 0.3, "quad_drag": 0.3, "cable_length": 0.1}}]
)
def test_lag_and_wrong_parameters_leave_the_filters_sound(keywords):
    episodes, _ = record(**keywords)
    filtered, differenced = velocity_errors(episodes, "load")
    assert filtered < 0.4 * differenced
    assert ratios(episodes).max() < 1.2


@pytest.mark.parametrize("air", AIRS)
def test_covariances_match_the_errors_under_the_assumed_disturbance(air):
    np.testing.assert_allclose(ratios(record(shaken=True, **AIRS[air])[0]), 1, atol=0.2)


@pytest.mark.parametrize(("air", "least"), [("calm", 0.15), ("gusts", 0.55)])
def test_covariances_are_never_too_hopeful_and_not_far_too_timid(air, least):
    position, velocity = ratios(flown(air)[0]).reshape(2, 2, 3).swapaxes(0, 1)
    assert max(position.max(), velocity.max()) < 1.1
    assert position.min() > 0.75 and velocity[:, :2].min() > least


def test_wind_is_estimated_as_well_as_its_covariance_says():
    episodes, _ = flown("gusts")
    errors = episodes["sensor"]["wind"] - episodes["air"]["velocity"]
    variances = np.einsum("...ii->...i", body_filter(episodes)["covariance"])[..., 12:]
    assert rms(errors) < 0.5
    assert np.mean(errors**2 / variances) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("air", AIRS)
def test_people_are_tracked_better_than_by_differences_and_consistently(air):
    _, people = flown(air)
    position, velocity = (
        (people[f"seen_{part}"] - people[part])[..., :2] for part in ("position", "velocity")
    )
    readings = people["position"][..., :2] + np.random.default_rng(0).normal(0, 0.02, position.shape)
    assert rms(velocity) < 0.25 * rms(np.diff(readings, axis=0) / PERIOD - people["velocity"][1:, ..., :2])
    assert 0.8 < np.mean(position**2 / people["covariance"][..., :1]) < 1.25
    assert 0.35 < np.mean(velocity**2 / people["covariance"][..., 2:]) < 1.25
