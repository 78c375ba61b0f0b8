"""Fits against the truth of PyBullet flights and against real flights, and the flights that are refused."""

import numpy as np
import pytest

from mavp_gym import ConfigError
from mavp_gym.evaluation.flight_log import write_csv
from mavp_gym.fitting.identify import identify
from mavp_gym.vehicles.bebop import Bebop
from mavp_gym.vehicles.crazyflie import Crazyflie
from mavp_gym.vehicles.pulley import Pulley
from tests.mavp_gym.fitting.flights import fly, lab_flight, save
from tests.paths import SHARED

ALTERED = {
    Crazyflie: {
        "quad_mass": 0.035,
        "load_mass": 0.008,
        "cable_length": 0.42,
        "quad_drag": 0.02,
        "tilt_gain": 1.08,
        "tilt_frequency": 13.0,
        "tilt_damping": 0.9,
        "thrust_time": 0.07,
    },
    Bebop: {"quad_mass": 0.56, "load_mass": 0.12, "cable_length": 0.64, "quad_drag": 0.45},
}


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("kind", ALTERED)
def test_a_noisy_pybullet_flight_gives_its_altered_parameters(kind, tmp_path):
    pytest.importorskip("pybullet")
    config = {"backend": "pybullet", "vehicle": ALTERED[kind], "lag": 0.04}
    for seed, seconds in enumerate((10, 3)):
        write_csv(tmp_path / f"{seed}.csv", fly(kind.name, seconds, seed, **config))
    truth = ALTERED[kind] | {"lag": 0.04}
    fit = identify(kind, [tmp_path / "0.csv"], [tmp_path / "1.csv"], {"quad_mass": truth.pop("quad_mass")})
    for name, value in truth.items():
        found = fit.parameters[name]
        assert found.low <= value <= found.high and found.status == "determined", (name, found)
    assert fit.config.cable_length == pytest.approx(truth["cable_length"], rel=0.005)
    assert (fit.parameters["quad_mass"].status, fit.parameters["max_tilt_deg"].status) == ("fixed", "fixed")
    figures = fit.tested[0].summary()
    assert figures["load_rmse"] < figures["constant_velocity_rmse"] / 5


@pytest.mark.slow
@pytest.mark.skipif(not (SHARED / "flights").exists(), reason="needs the real flights")
def test_real_flights_are_predicted_better_than_by_a_rough_model():
    *logs, same, other = (SHARED / "flights" / f"log{n}.usd" for n in (201, 202, 205, 204, 182))
    with pytest.warns(UserWarning, match=r"log182.*(another set-up|another drone, load or battery)"):
        fit = identify(Crazyflie, logs, [same, other])
    same, other = (each.summary() for each in fit.tested)
    assert same["load_rmse"] <= 0.021 and same["load_rmse_1s"] < 0.079
    assert same["constant_velocity_rmse"] == pytest.approx(0.093, rel=0.03)
    assert other["load_rmse"] < 0.06
    load = fit.parameters["load_mass"]
    assert load.status == "undetermined" and load.low < 0.005 < load.high


@pytest.mark.slow
@pytest.mark.skipif(not (SHARED / "flights").exists(), reason="needs the real flights")
def test_a_gentle_real_flight_does_not_spoil_the_defaults():
    """Its best fit predicts the brisk flight 18.5 cm off after 1 s, and with the defaults kept 14.1 cm."""
    gentle, brisk = (SHARED / "flights" / f"log{n}.usd" for n in (201, 202))
    fit = identify(Crazyflie, [gentle], [brisk], {"quad_mass": 0.032})
    assert fit.tested[0].summary()["load_rmse_1s"] < 0.145
    assert fit.config.tilt_damping == 0.69 and fit.parameters["tilt_damping"].best_fit < 0.3


def test_the_unknown_commands_before_a_log_do_not_bias_the_lag(tmp_path):
    weighed = {"load_mass": 0.005, "cable_length": 0.5}
    columns = fly("crazyflie", 3, seed=3, size=0.5, lag=0.037, vehicle=weighed)
    assert np.hypot(columns["action_pitch"][0], columns["action_roll"][0]) > 0.7  # after zeros
    write_csv(tmp_path / "log.csv", columns)
    fit = identify(Crazyflie, [tmp_path / "log.csv"], fixed=weighed | {"quad_mass": 0.032})
    assert fit.parameters["lag"].value == pytest.approx(0.037, abs=0.002)


def test_a_prediction_uses_no_later_measurement(tmp_path):
    columns, known = lab_flight(), {"quad_mass": 0.032, "load_mass": 0.005}
    moved = dict(columns)
    for heading in ("quad_x (m)", "load_x (m)"):
        moved[heading] = columns[heading] + 0.1 * np.maximum(columns["time (s)"] - 3, 0) ** 2
    with pytest.warns(UserWarning, match="is also fitted"):
        path = save(columns, tmp_path / "a.csv")
        before, after = identify(Crazyflie, [path], [path, save(moved, tmp_path / "b.csv")], known).tested
    early = before.time < 3.001
    assert before.time[early][-1] == pytest.approx(3)  # the very next reading has moved
    assert np.diff(before.time) == pytest.approx(0.1)
    assert np.array_equal(before.load.model[early], after.load.model[early])
    assert not np.allclose(before.load.model[~early], after.load.model[~early], atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("part", "factor", "cause"),
    [
        ("time", 1000, r"rows are 10 s apart.*unit of 'time \(s\)'"),
        ("time", 0.001, r"it lasts 0.00599 s.*unit of 'time \(s\)'"),
        ("(m)", 1000, r"the load is 500 m from the drone.*millimetres.*'quad_z \(m\)' and 'load_z \(m\)'"),
        ("(m)", 10, r"accelerates \S+ times as much.*'quad_x \(m\)'"),
        ("load_", 100, r"Give metres.*'quad_. \(m\)' and 'load_. \(m\)'"),
        ("_z", -1, "does not hang below the drone.*z must point up"),
        ("(m)", 1 / 0.3048, r"1.64 m from the drone, but swings as if.*unit of"),
        ("command_pitch", 57.3, r"unit of 'command_pitch \(rad\)'"),
        ("command_roll", -1, r"against its commanded roll.*sign of 'command_roll \(rad\)'"),
        ("command_thrust", 102, r"this vehicle hovers at 0.398.*unit of 'command_thrust \(N\)'"),
        ("(rad)", 57.3, r"unit of 'roll \(rad\)'"),
    ],
)
def test_values_that_contradict_their_unit_or_sign_are_named(tmp_path, part, factor, cause):
    columns = {
        heading: column * (factor if part in heading else 1) for heading, column in lab_flight().items()
    }
    with pytest.raises(ConfigError, match=cause):
        identify(Crazyflie, [save(columns, tmp_path / "log.csv")])


@pytest.mark.slow
def test_exchanged_pitch_and_roll_are_named(tmp_path):
    columns, pitch, roll = lab_flight(), "command_pitch (rad)", "command_roll (rad)"
    columns[pitch], columns[roll] = columns[roll], columns[pitch]
    with pytest.raises(ConfigError, match=r"Check the order of 'command_pitch \(rad\)'"):
        identify(Crazyflie, [save(columns, tmp_path / "log.csv")])


@pytest.mark.slow
def test_a_short_log_does_not_blame_its_unit(tmp_path):
    columns = {name: column[:51] for name, column in lab_flight().items()}
    with pytest.raises(ConfigError, match=r"too short: it lasts 0.5 s, and must last 1 s\.$"):
        identify(Crazyflie, [save(columns, tmp_path / "log.csv")])


def test_a_flight_too_gentle_to_identify_is_named(tmp_path):
    write_csv(tmp_path / "hover.csv", fly("crazyflie", 5, size=0.01))
    with pytest.raises(ConfigError, match=r"hover\.csv: the flying is too gentle"):
        identify(Crazyflie, [tmp_path / "hover.csv"])


@pytest.mark.parametrize(
    ("kind", "count", "fixed", "cause"),
    [
        (Crazyflie, 1, {"load_weight": 1}, "--fix.*load_weight"),
        (Crazyflie, 1, {"load_mass": 5}, "cannot lift this load"),
        (Crazyflie, 2, {}, "is the same flight as"),
        (Bebop, 1, {}, "no column for command_climb"),
        (Pulley, 1, {}, "pulley cannot be fitted"),
    ],
)
def test_a_request_that_makes_no_sense_is_refused(tmp_path, kind, count, fixed, cause):
    with pytest.raises(ConfigError, match=f"(?s){cause}"):
        identify(kind, [save(lab_flight(), tmp_path / "log.csv")] * count, fixed=fixed)
