"""Logs without a load or a thrust, with a thrust as a share, or that begin on the floor."""

import json

import gymnasium as gym
import numpy as np
import pytest

from mavp_gym import ConfigError
from mavp_gym.fitting.identify import identify
from mavp_gym.fitting.segments import split_flight
from mavp_gym.logs import Flight, read_log
from mavp_gym.scripts.main import build_app
from mavp_gym.vehicles.crazyflie import Crazyflie
from tests.mavp_gym.fitting.flights import HOVER, fly, lab_flight, save
from tests.mavp_gym.fitting.test_faults import LOGS, TRUTH, WEIGHED, misses
from tests.paths import ROOT, SHARED

pytestmark = pytest.mark.slow
CASES = TRUTH | {"tilt_frequency": 20}


def test_without_a_thrust_the_rest_is_fitted():
    with pytest.warns(UserWarning, match="no commanded thrust"):
        fit = identify(Crazyflie, [LOGS / "no_thrust.csv"], fixed=WEIGHED)
    statuses = {name: each.status for name, each in fit.parameters.items()}
    assert misses(fit, CASES) == {} and statuses["load_mass"] == statuses["tilt_gain"] == "determined"
    assert statuses["thrust_gain"] == statuses["thrust_time"] == statuses["max_thrust"] == "held"


def test_a_load_that_was_carried_and_not_logged_biases_nothing(tmp_path):
    other = {"load_mass": 0.009, "cable_length": 0.3}
    columns = {name: each for name, each in fly("crazyflie", 6, vehicle=other).items() if "load" not in name}
    for log, truth in ((LOGS / "no_load.csv", CASES), (save(columns, tmp_path / "log.csv"), TRUTH | other)):
        with pytest.warns(UserWarning, match="carried one that was not tracked"):
            fit = identify(Crazyflie, [log], fixed=WEIGHED)
        assert misses(fit, truth) == {} and fit.parameters["thrust_gain"].status == "determined"
        assert fit.parameters["cable_length"].status == "undetermined"
        figures = fit.fitted[0].summary()
        assert figures["load_rmse"] is None and figures["quad_rmse"] < figures["constant_velocity_rmse"] / 10


@pytest.mark.parametrize("fixed", [{}, {"load_mass": 0}, {"load_mass": 0.008}], ids=str)
def test_a_drone_that_flew_alone_is_not_given_a_load(tmp_path, fixed, recwarn):
    flown = fly("crazyflie", 6, vehicle={"load_mass": 1e-6, "load_drag": 0, "load_linear_drag": 1e-6})
    path = save({name: each for name, each in flown.items() if "load" not in name}, tmp_path / "log.csv")
    fit = identify(Crazyflie, [path], fixed=WEIGHED | fixed)
    assert fit.config.thrust_gain == pytest.approx(0.913, rel=0.01)
    assert fit.config.load_mass == (fixed.get("load_mass") or 0.005)
    assert any("flown alone" in str(each.message) for each in recwarn) == (fixed != {"load_mass": 0})


def test_logs_with_and_without_a_load_are_not_mixed():
    with pytest.raises(ConfigError, match=r"has the load's position, and .*no_load\.csv does not"):
        identify(Crazyflie, [LOGS / "knot_helix.csv", LOGS / "no_load.csv"])
    with pytest.raises(ConfigError, match="load_mass is fixed at 0"):
        identify(Crazyflie, [LOGS / "knot_helix.csv"], fixed={"load_mass": 0})


def test_a_thrust_that_goes_with_the_square_of_its_share_still_hovers(tmp_path):
    columns = lab_flight()
    columns["command_thrust (%)"] = 60 * np.sqrt(columns.pop("command_thrust (N)") / HOVER)
    with pytest.warns(UserWarning, match="thrust is not in proportion"):
        fit = identify(Crazyflie, [save(columns, tmp_path / "log.csv")], fixed=WEIGHED)
    assert 0.6 * fit.config.max_thrust * fit.config.thrust_gain == pytest.approx(0.037 * 9.81, rel=0.02)
    assert fit.parameters["thrust_slope"].holds(1.0)


@pytest.mark.parametrize(
    "idle", [0.0, 0.05, HOVER, None], ids=["motors off", "motors idle", "motors run", "no thrust"]
)
def test_a_flight_that_starts_on_the_floor_is_used_from_take_off(tmp_path, idle):
    """It stands for 8 s, and then climbs at 0.5 m/s with its load on the floor beside it."""
    time = np.arange(0, 12, 0.01)
    rng = np.random.default_rng(0)
    height = 0.03 + 0.5 * np.maximum(time - 8, 0)
    columns = {name: rng.normal(0, 2e-3, len(time)) for name in lab_flight()} | {"time (s)": time}
    columns["quad_z (m)"] += height
    columns["load_z (m)"] += np.maximum(height - 0.5, 0.01)
    columns["command_thrust (N)"] = np.where(time < 7.8, idle or 0, HOVER + columns["command_thrust (N)"])
    if idle is None:
        del columns["command_thrust (N)"]
    for has_load, take_off in ((True, 8.95), (False, 8.2)):
        kept = {name: each for name, each in columns.items() if has_load or "load" not in name}
        recording = split_flight(Flight.of(read_log(save(kept, tmp_path / "log.csv"), Crazyflie.actions)))
        assert recording.segments[0].time[0] == pytest.approx(take_off, abs=0.07)
        assert recording.used == pytest.approx(12 - take_off, abs=0.15)
        assert recording.reasons[0] == "the drone is on the floor"


@pytest.mark.skipif(not (SHARED / "other-logs").exists(), reason="needs the real flights")
def test_nanobench_is_predicted_twice_as_well_as_by_constant_velocity(tmp_path, capfd):
    circle, *others = map(str, sorted((SHARED / "other-logs" / "nanobench").glob("*.csv")))
    options = [
        "--columns",
        str(ROOT / "examples" / "nanobench.yaml"),
        "--out",
        str(tmp_path / "fit"),
        "--json",
    ]
    build_app()(["fit", *others, "--test", circle, *options], standalone_mode=False)
    results = json.loads(capfd.readouterr().out)
    (test,) = results["test"]
    assert test["quad_constant_velocity_rmse"] == pytest.approx(0.17, abs=0.01) and test["quad_rmse"] < 0.04
    take_off, landing, *_ = test["left_out"]
    assert take_off["reason"] == landing["reason"] == "the drone is on the floor"
    assert take_off["end"] < 3.5 and landing["start"] > 22  # it sinks at full thrust from 21.1 s on
    gym.make("MAVPDeliveryCrazyflie-v0", config=results["config"], conditions="field")


@pytest.mark.skipif(not (SHARED / "team-flights").exists(), reason="needs the real flights")
def test_one_drone_of_a_real_team_is_not_fitted_as_if_alone():
    for path in (SHARED / "team-flights").glob("t*/cf*"):
        with pytest.raises(ConfigError):
            identify(Crazyflie, [path], fixed=WEIGHED)
