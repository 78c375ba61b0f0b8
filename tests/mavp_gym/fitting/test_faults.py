"""Faults of a lab's set-up. Each gets intervals that hold the truth, or a refusal that names it."""

import gymnasium as gym
import numpy as np
import pytest

from mavp_gym import ConfigError
from mavp_gym.fitting.identify import identify
from mavp_gym.vehicles.crazyflie import Crazyflie
from tests.mavp_gym.fitting.flights import fly, lab_flight, save
from tests.paths import DATA

pytestmark = pytest.mark.slow

LOGS = DATA / "logs"
WEIGHED = {"quad_mass": 0.032}
LAB = {"load_mass": 0.005, "cable_length": 0.5}  # and otherwise the shipped Crazyflie
TRUTH = LAB | {"tilt_gain": 0.93, "tilt_frequency": 20.5, "thrust_gain": 0.913, "quad_drag": 0.012, "lag": 0}


def misses(fit, truth):
    return {
        name: fit.parameters[name] for name, value in truth.items() if not fit.parameters[name].holds(value)
    }


def stamped_late(rows, *beginnings):
    """The lab's flight with some columns late by that many rows of 10 ms, and without the ends that this spoils."""
    columns = lab_flight()
    for heading in columns:
        if heading.startswith(beginnings):
            columns[heading] = np.roll(columns[heading], rows)
    return {heading: column[abs(rows) : -abs(rows)] for heading, column in columns.items()}


def turned(degrees):
    columns = lab_flight()
    for body in ("quad", "load"):
        x, y = f"{body}_x (m)", f"{body}_y (m)"
        place = (columns[x] + 1j * columns[y]) * np.exp(1j * np.radians(degrees))
        columns[x], columns[y] = place.real, place.imag
    return columns


def with_a_low_marker(share):
    columns = lab_flight()
    for axis in "xyz":
        columns[f"load_{axis} (m)"] += share * (columns[f"load_{axis} (m)"] - columns[f"quad_{axis} (m)"])
    return columns


@pytest.mark.parametrize(
    ("flight", "effect", "size", "finding"),
    [
        (lambda: stamped_late(10, "command"), "command_delay", 0.1, "commands are stamped at least .* late"),
        (lambda: stamped_late(5, "load"), "load_delay", 0.05, "load's position is stamped .* later"),
        (lambda: stamped_late(6, "roll", "pitch"), "attitude_delay", 0.06, "attitude is stamped .* later"),
        (lambda: turned(-15), "heading_error", np.radians(-15), "heading is off.* degrees to the right"),
        (lambda: with_a_low_marker(0.12), "marker_offset", 0.12, "further apart than the pendulum"),
    ],
    ids=["commands", "load", "attitude", "heading", "marker"],
)
def test_a_small_fault_is_named_and_allowed_for(tmp_path, flight, effect, size, finding):
    with pytest.warns(UserWarning, match=finding):
        fit = identify(Crazyflie, [save(flight(), tmp_path / "log.csv")], fixed=WEIGHED)
    assert misses(fit, TRUTH) == {} and fit.parameters["tilt_gain"].status == "determined"
    assert fit.parameters[effect].value == pytest.approx(size, rel=0.25)
    # A prediction starts without the load's readings that are not logged yet.
    assert fit.fitted[0].summary()["load_rmse"] < (0.013 if effect == "load_delay" else 0.01)


@pytest.mark.parametrize(
    ("flight", "fixed", "cause"),
    [
        (lambda: turned(180), {}, "heading is off by about 1[78]. degrees"),
        (lambda: stamped_late(70, "command"), {}, "before its commands, so these are stamped too late"),
        (lambda: stamped_late(10, "command"), {"lag": 0.0}, "before their stamps, and lag is fixed"),
    ],
    ids=["heading", "commands", "fixed lag"],
)
def test_a_large_fault_is_refused(tmp_path, flight, fixed, cause):
    with pytest.raises(ConfigError, match=cause):
        identify(Crazyflie, [save(flight(), tmp_path / "log.csv")], fixed=WEIGHED | fixed)


@pytest.mark.parametrize(
    ("name", "cause"), [("y_up", "z must point up"), ("heading_off_90", "heading is off by about 90 degrees")]
)
def test_other_axes_are_named(name, cause):
    with pytest.raises(ConfigError, match=cause):
        identify(Crazyflie, [LOGS / f"{name}.csv"], fixed=WEIGHED)


def test_a_cable_that_tilts_the_drone_biases_nothing():
    with pytest.warns(UserWarning, match="tied below the drone's centre"):
        fit = identify(Crazyflie, [LOGS / "knot_circle.csv", LOGS / "knot_helix.csv"], fixed=WEIGHED)
    truth = {"load_mass": 0.005, "cable_length": 0.27, "tilt_gain": 0.7, "thrust_gain": 0.913}
    assert misses(fit, truth) == {}
    assert {fit.parameters[name].status for name in truth} == {"determined"}


@pytest.mark.parametrize("has_physical_commands", [True, False])
def test_a_flight_under_another_max_thrust_does_not_show_the_mass(tmp_path, has_physical_commands):
    columns = fly("crazyflie", 5, thrust=1.0, vehicle=LAB | {"max_thrust": 0.46})
    if not has_physical_commands:  # as the first release wrote it
        columns = {name: each for name, each in columns.items() if not name.startswith(("command_", "max_"))}
    fit = identify(Crazyflie, [save(columns, tmp_path / "flight.csv")])
    assert misses(fit, TRUTH | WEIGHED | {"max_thrust": 0.46}) == {}
    assert fit.parameters["quad_mass"].status != "determined"


def test_actions_show_the_gain_only_relative_to_their_limit(tmp_path):
    columns = fly("crazyflie", 5, size=0.2, vehicle=LAB | {"max_tilt_deg": 30.0})
    columns = {name: each for name, each in columns.items() if not name.startswith(("command_", "max_"))}
    gain = identify(Crazyflie, [save(columns, tmp_path / "flight.csv")], fixed=WEIGHED).parameters[
        "tilt_gain"
    ]
    assert gain.holds(0.93) and (gain.status, gain.relative_to) == ("relative", ("max_tilt_deg",))


def test_a_fitted_lag_is_kept_in_the_field(tmp_path):
    log = save(fly("crazyflie", 4, vehicle=LAB, lag=0.1), tmp_path / "log.csv")
    (tmp_path / "vehicle.yaml").write_text(identify(Crazyflie, [log], fixed=WEIGHED).to_yaml())
    layers = [tmp_path / "vehicle.yaml", {"room": [8, 4, 3]}]
    config = gym.make("MAVPDeliveryCrazyflie-v0", config=layers, conditions="field").unwrapped.config
    assert config.lag == pytest.approx(0.1, abs=0.015)
    assert config.randomize["quad_mass"] == 0.05


def two_vehicles(folder, change):
    flights = fly("crazyflie", 5, vehicle=LAB), fly("crazyflie", 5, seed=1, vehicle=LAB | change)
    return [save(columns, folder / f"{index}.csv") for index, columns in enumerate(flights)]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"cable_length": 0.53}, r"cable is 0.500 m long in .*0.csv, and 0.53. m"),
        ({"load_mass": 0.012}, "disagree: load_mass is"),
        ({"tilt_gain": 0.7}, "disagree: tilt_gain is"),
    ],
)
def test_logs_of_two_vehicles_are_refused(tmp_path, change, cause):
    with pytest.raises(ConfigError, match=f"{cause}.*fit them separately"):
        identify(Crazyflie, two_vehicles(tmp_path, change), fixed=WEIGHED)


def test_logs_on_two_batteries_get_an_interval_that_holds_both(tmp_path):
    fit = identify(Crazyflie, two_vehicles(tmp_path, {"thrust_gain": 0.82}), fixed=WEIGHED)
    assert fit.parameters["thrust_gain"].holds(0.82) and misses(fit, TRUTH) == {}


def test_a_large_drone_needs_its_weight_and_its_sizes(tmp_path):
    truth = {"quad_mass": 1.5, "load_mass": 0.3, "quad_drag": 0.4, "max_thrust": 30.0}
    logs = [save(fly("crazyflie", 5, vehicle=truth), tmp_path / "log.csv")]
    with pytest.raises(ConfigError, match="--fix quad_mass"):
        identify(Crazyflie, logs)
    known = {"quad_mass": 1.5, "max_thrust": 30.0}
    with pytest.raises(ConfigError, match=r"--fix quad_radius=.*quad_half_height=.*load_radius="):
        identify(Crazyflie, logs, fixed=known)
    fit = identify(
        Crazyflie, logs, fixed=known | {"quad_radius": 0.3, "quad_half_height": 0.1, "load_radius": 0.05}
    )
    assert misses(fit, truth) == {} and fit.config.quad_radius == 0.3


def test_a_drone_of_twice_the_weight_must_be_weighed(tmp_path):
    columns = lab_flight()
    columns["command_thrust (N)"] *= 2
    with pytest.raises(ConfigError, match="weigh the drone"):
        identify(Crazyflie, [save(columns, tmp_path / "log.csv")])


def test_an_undetermined_value_that_predicts_no_better_is_not_written(tmp_path):
    fit = identify(
        Crazyflie, [save(fly("crazyflie", 4, size=0.05, vehicle=LAB), tmp_path / "log.csv")], fixed=WEIGHED
    )
    drag = fit.parameters["load_drag"]
    assert drag.status == "undetermined" and fit.config.load_drag == 0.000054 != drag.best_fit
    assert "not determined, so this is the default" in fit.to_yaml()
