"""`mavp fit --vehicle team`."""

import json
import warnings

import numpy as np
import pytest
from PIL import Image

from mavp_gym.errors import ConfigError
from mavp_gym.fitting.identify import identify
from mavp_gym.fitting.segments import split_flight
from mavp_gym.fitting.tracks import PERIOD, Track
from mavp_gym.logs.naming import match_drones, name_drones
from mavp_gym.logs.team import read_team_flight
from mavp_gym.scripts.main import build_app
from mavp_gym.sim.resolve import resolve
from mavp_gym.vehicles.base import find_vehicle
from tests.mavp_gym.fitting.flights import save
from tests.mavp_gym.fitting.team_flights import CABLES, GAINS, QUAD_MASS, TRUTH, save_team, team_logs
from tests.paths import SHARED

ACTIONS = "pitch", "roll", "thrust"
LOAD = [f"load_{axis} (m)" for axis in "xyz"]
REAL = SHARED / "team-flights"
needs_real_flights = pytest.mark.skipif(not REAL.exists(), reason="The real flights are not distributed.")


def fit_team(folders, tests=(), **fixed):
    return identify(find_vehicle("team"), folders, tests, fixed)


@pytest.mark.slow
def test_it_finds_the_values_of_a_team_and_writes_a_config_for_its_environment(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    save_team(team_logs(), tmp_path / "first")
    (tmp_path / "first/notes.md").write_text("A new battery.")
    other = team_logs(seed=1)
    save_team({"log00": other["cf2"], "log01": other["cf1"]}, tmp_path / "second")
    line = f"fit first --vehicle team --test second --fix quad_mass={QUAD_MASS}"
    assert not build_app()([*line.split(), "--json"], standalone_mode=False)
    results = json.loads(capfd.readouterr().out)

    parameters = results["parameters"]
    assert results["warnings"] == [] and "hidden_lean" not in parameters
    for name, value in TRUTH.items():
        assert parameters[name]["low"] <= value <= parameters[name]["high"], name
    for name in ("load_mass", "thrust_gain", "tilt_gain"):
        assert parameters[name]["value"] == pytest.approx(TRUTH[name], rel=0.05), name
    for drone in results["drones"]:
        assert drone["thrust_gain"] == pytest.approx(GAINS[drone["name"]], abs=0.015)
        assert drone["cable_length"] == pytest.approx(CABLES[drone["name"]], abs=0.002)
    (test,) = results["test"]
    assert [each["name"] for each in test["drones"]] == ["cf2", "cf1"]
    assert test["load_rmse"] < min(0.015, 0.2 * test["constant_velocity_rmse"])

    _, config = resolve("MAVPTeam-v0", results["config"], {})
    assert config.n_drones == 2 and not any(config.randomize.values())
    assert config.vehicle.model_dump() | {"lag": config.lag} == {k: v["value"] for k, v in parameters.items()}
    with Image.open(results["plot"]) as plot:
        assert plot.width > 800


@pytest.mark.slow
def test_a_lean_that_the_estimator_hides_is_found(tmp_path):
    """The log begins before the estimator has settled, which the fit does not expect."""
    folder = save_team(team_logs(hides_lean=True), tmp_path / "flight")
    with pytest.warns(UserWarning, match="leave out .* of each drone's steady lean"):
        parameters = fit_team([folder], quad_mass=QUAD_MASS).parameters
    assert parameters["hidden_lean"].value == pytest.approx(1, abs=0.2)
    assert parameters["load_mass"].value == pytest.approx(TRUTH["load_mass"], rel=0.15)
    assert parameters["hidden_lean"].holds(1) and parameters["load_mass"].holds(TRUTH["load_mass"])


@pytest.mark.slow
def test_a_prediction_uses_no_reading_from_after_its_start(tmp_path):
    moved = team_logs(seed=1)
    for index, columns in enumerate(moved.values()):
        for heading in ("quad_x (m)", "load_x (m)", "pitch (rad)"):
            columns[heading][404 - 13 * index :] += 0.005  # from the first row after the start at 4.03 s
    tests = [save_team(team_logs(seed=1), tmp_path / "true"), save_team(moved, tmp_path / "moved")]
    true, changed = fit_team([save_team(team_logs(), tmp_path / "first")], tests, **TRUTH).tested
    differences = np.abs(true.load.model - changed.load.model)[:, :11].max(axis=(1, 2))
    assert differences[true.time < 4.04].max() < 5e-4 < 2e-3 < differences[true.time > 4.04][0]


def test_past_readings_follow_a_fast_log_in_millimetres_from_rest():
    time = np.arange(0, 4, 0.001)
    times = np.arange(0.05, 4, PERIOD)
    track = Track(time, (0.01 * time**3).round(3)[:, None])
    errors = track.up_to(times, PERIOD)[:, 0] - 0.01 * times**3
    assert np.isfinite(errors).mean() > 0.8 and np.nanmax(np.abs(errors)) < 0.002


def test_clocks_are_aligned_by_the_load(tmp_path):
    flight = read_team_flight(save_team(team_logs(3), tmp_path / "flight"), ACTIONS)
    assert flight.drones == ("cf1", "cf2", "cf3")
    assert flight.starts == pytest.approx((0, 0.13, 0.26), abs=0.002)


def test_the_load_may_come_from_a_file_in_the_folder(tmp_path):
    logs = team_logs()
    load = {"time (s)": logs["cf1"]["time (s)"] + 500} | {name: logs["cf1"][name] for name in LOAD}
    for columns in logs.values():
        for name in LOAD:
            del columns[name]
    folder = save_team(logs, tmp_path / "flight")
    with pytest.raises(ConfigError, match=r"no position of the load.*--load"):
        read_team_flight(folder, ACTIONS)
    flight = read_team_flight(folder, ACTIONS, load_file=save(load, folder / "mocap.csv"))
    second = flight.logs[1]
    first_reading = second.time[np.isfinite(second.quad[:, 0])][0]
    assert flight.starts[1] + first_reading == pytest.approx(0.13, abs=0.01)


@pytest.mark.parametrize(
    ("files", "names"),
    [
        (["cf2_1_05", "cf3_1_06"], ("cf2", "cf3")),
        (["2025-01-07_101501_Left.ulg", "2025-01-07_101502_Right.ulg"], ("left", "right")),
        (["drone_1.csv", "drone_2.csv"], ("1", "2")),
        (["log04", "log11"], ("log04", "log11")),
    ],
)
def test_a_drone_is_named_after_its_file(files, names):
    assert name_drones(files) == names


@pytest.mark.parametrize(
    ("files", "names"),
    [
        (["cf3_2", "cf1_2", "cf2_2"], ("cf1", "cf2", "cf3")),  # they have changed places
        (["cf1_2", "cf2_2", "cf9_2"], ("cf1", "cf2", "cf9")),
        (["c", "a", "b"], ("cf2", "cf3", "cf1")),
    ],
)
def test_drones_are_matched_by_name_and_else_by_place(tmp_path, files, names):
    renamed = dict(zip(files, team_logs(3).values(), strict=True))
    folders = save_team(team_logs(3), tmp_path / "first"), save_team(renamed, tmp_path / "second")
    assert match_drones([read_team_flight(each, ACTIONS) for each in folders])[1].drones == names


def test_damage_in_one_log_is_left_out_of_the_flight(tmp_path):
    logs = team_logs()
    logs["cf2"]["quad_z (m)"][287:347] -= 0.08 * np.hanning(60)  # its cable goes slack about 3.3 s
    logs["cf1"]["command_thrust (N)"][600:604] = 0  # so brief a cut is a command
    recording = split_flight(read_team_flight(save_team(logs, tmp_path / "flight"), ACTIONS))
    (reason,) = recording.reasons
    assert reason.startswith("cf2: the load is not a cable's length away")
    before, after = recording.segments
    assert 3 < before.time[-1] < 3.2 and 3.4 < after.time[0] < 3.6
    assert after.mean_commands(0, 0, 2)[..., 2].min() == pytest.approx(0, abs=1e-6)


def with_change(heading, change):
    logs = team_logs()
    logs["cf2"][heading] = change(logs["cf2"][heading])
    return logs


@pytest.mark.parametrize(
    ("logs", "cause"),
    [
        (lambda: team_logs() | {"cf2": team_logs(seed=1)["cf2"]}, "cf2.csv cannot be aligned.*of one flight"),
        (lambda: team_logs() | {"copy": team_logs()["cf1"]}, "are logs of the same drone"),
        (lambda: {"cf1": team_logs()["cf1"]}, "one log for each of 2 to 4 drones, and holds 1: cf1.csv"),
        (lambda: dict(list(team_logs(3).items())[:2]), "A drone's log may be missing"),
        (lambda: with_change("command_roll (rad)", np.negative), "cf2.csv: .* against its commanded roll"),
        (lambda: with_change("quad_z (m)", lambda z: 1000 * z), "cf2.csv: the load is .* m from the drone"),
    ],
)
def test_logs_that_do_not_belong_together_are_refused(tmp_path, logs, cause):
    with pytest.raises(ConfigError, match=cause):
        fit_team([save_team(logs(), tmp_path / "flight")])


def test_wrong_arguments_are_refused_with_the_right_ones(tmp_path):
    two = save_team(team_logs(), tmp_path / "two")
    three = save_team(team_logs(3), tmp_path / "three")
    for paths, cause in (
        ([two, three], "differ in their number of drones"),
        ([two, two], "is the same flight as"),
        ([two / "cf1.csv", two / "cf2.csv"], "is a file. For a team, give a folder"),
        ([tmp_path], "Give the folder of each flight"),
    ):
        with pytest.raises(ConfigError, match=cause):
            fit_team(paths)
    for path in (two, two / "cf1.csv", three / "cf2.csv"):
        with pytest.raises(ConfigError, match="--vehicle team"):
            identify(find_vehicle("crazyflie"), [path])


@needs_real_flights
def test_each_real_log_alone_points_to_the_fit_of_a_team():
    for path in REAL.glob("*/cf*"):
        with pytest.raises(ConfigError, match="--vehicle team"):
            identify(find_vehicle("crazyflie"), [path])


@needs_real_flights
@pytest.mark.slow
@pytest.mark.parametrize(
    ("fitted", "tested"), [("two-window-fast", "two-window"), ("three-forest", "three-window")]
)
def test_a_real_flight_is_predicted_by_a_fit_to_another(fitted, tested):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*hidden_lean")
        figures = fit_team([REAL / fitted], [REAL / tested]).tested[0].summary()
    assert figures["load_rmse"] < min(0.035, 0.6 * figures["constant_velocity_rmse"])
