"""`--columns`, the firmware's presets, and the load from a second file."""

import struct
import zlib

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mavp_gym import ConfigError
from mavp_gym.logs import load_columns, read_log, with_load_files
from mavp_gym.logs.clocks import Path, align_clocks
from tests.mavp_gym.fitting.flights import lab_flight, save
from tests.mavp_gym.logs.test_csv_and_sd_card import ACTIONS, assert_is_the_flight
from tests.paths import DATA, ROOT, SHARED
from tests.test_docs import blocks

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def read(tmp_path):
    def from_columns(columns, mapping=None, load_file=None):
        return read_log(save(columns, tmp_path / "log.csv"), ACTIONS, load_columns(mapping), load_file)

    return from_columns


def positions(body, columns=None):
    columns = columns or lab_flight()
    return np.column_stack([columns.pop(f"{body}_{axis} (m)") for axis in "xyz"])


def named(names, values):
    return dict(zip(names.split(), values.T, strict=True))


def test_other_names_units_and_signs_are_mapped(read):
    flown = lab_flight()
    columns = {"clock": 1e6 * flown["time (s)"], "stick": 1000 + 2000 * flown["command_thrust (N)"]}
    columns |= named("a b c", 100 * positions("quad")) | named("X[mm] Y[mm] Z[mm]", 1000 * positions("load"))
    columns |= {
        "phi": np.degrees(flown["command_roll (rad)"]),
        "theta": -np.degrees(flown["command_pitch (rad)"]),
    }
    columns |= {name: flown[name] for name in ("roll (rad)", "pitch (rad)")}
    mapping = {
        "time": {"columns": "clock", "unit": "us"},
        "quad": {"columns": ["a", "b", "c"], "unit": "cm"},
        "load": ["x", "y", "z"],
        "command_attitude": {"columns": ["phi", "-theta"], "unit": "degrees"},
        "command_thrust": {"columns": "stick", "zero": 1000, "scale": 0.001, "unit": "share"},
    }
    assert_is_the_flight(read(columns, mapping).in_newtons(0.5))


def test_y_up_is_turned_upright():
    """That file is the flight of no_thrust.csv, with y up."""
    log = read_log(DATA / "logs" / "y_up.csv", ACTIONS, load_columns({"axes": "y-up"}))
    upright = read_log(DATA / "logs" / "no_thrust.csv", ACTIONS)
    assert np.array_equal(
        np.c_[log.quad, log.load, log.attitude], np.c_[upright.quad, upright.load, upright.attitude]
    )


def test_a_quaternion_with_y_up_has_a_body_with_y_up(read):
    columns = lab_flight()
    x, y, z, w = (
        Rotation.from_euler("xy", np.c_[columns.pop("roll (rad)"), columns.pop("pitch (rad)")]).as_quat().T
    )
    source = {"columns": ["w", "i", "j", "k"], "form": "wxyz", "axes": "y-up"}
    assert_is_the_flight(read(columns | {"w": w, "i": x, "j": z, "k": -y}, {"attitude": source}))


def test_north_east_down_is_turned_with_its_angles(read):
    """The drone faces north, which the lab's flight calls x."""
    columns = {
        name: -each if "pitch" in name or name[4:6] in ("_y", "_z") else each
        for name, each in lab_flight().items()
    }
    log = read(columns, {"axes": "north-east-down"})
    assert log.load == pytest.approx(Rotation.from_euler("z", 90, degrees=True).apply(positions("load")))
    assert log.commands[:, 0] == pytest.approx(lab_flight()["command_pitch (rad)"])
    assert np.r_[log.command_yaw, log.attitude[:, 2]] == pytest.approx(np.pi / 2)


@pytest.mark.parametrize(
    ("mapping", "cause"),
    [
        ({"laod": "a"}, "Did you mean 'load'"),
        ({"load": ["a", "b"]}, "load: the form xyz does not have 2 columns"),
        ({"attitude": ["a", "b", "c", "d"]}, "Give its form: xyzw or wxyz"),
        ({"quad": {"columns": ["a", "b", "c"], "unit": "deg"}}, "must be one of m, cm"),
        ({"axes": "x-up"}, "north-east-down"),
        ({"load": ["a", "b", "c"]}, "has no load, which is sought in.*'a'.*Its columns are 'time"),
        ({"attitude": ["roll", "pitch", "psi"]}, "no column 'psi', which attitude needs"),
        ({"command_thrust": "pwm"}, "has no command_thrust"),
        ({"format_version": 2}, "Upgrade"),
    ],
)
def test_a_wrong_mapping_is_refused_with_the_cause(read, mapping, cause):
    with pytest.raises(ConfigError, match=cause):
        read(lab_flight(), mapping)


def test_the_manuals_mappings_are_valid(tmp_path):
    for text in blocks(ROOT / "docs" / "logs.md", "yaml"):
        (tmp_path / "columns.yaml").write_text(text)
        assert load_columns(tmp_path / "columns.yaml").model_fields_set


def test_a_load_can_be_left_out(read):
    assert not read(lab_flight(), {"load": None}).has_load


@pytest.mark.parametrize("content", [b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", b"a,b,c\n1,2,3\n", None], ids=str)
def test_an_unknown_format_gets_the_list_of_the_known(tmp_path, content):
    (tmp_path / "log").write_bytes(content) if content else (tmp_path / "log").mkdir()
    with pytest.raises(
        ConfigError, match=r"no known format.*SD-card log; a ULog of PX4; a ROS 1 or ROS 2 bag.*CSV"
    ):
        read_log(tmp_path / "log", ACTIONS)


def test_the_variables_of_a_controller_that_is_not_in_use_are_passed_over(read):
    columns = lab_flight()
    roll, pitch, thrust = (
        columns.pop(f"command_{name}") for name in ("roll (rad)", "pitch (rad)", "thrust (N)")
    )
    axis = Rotation.from_euler("xy", np.c_[roll, pitch]).apply([0, 0, 1])
    columns |= named("ctrlLee.rpydx ctrlLee.rpydy ctrlLee.thrustSi", np.full((600, 3), 0.1))
    mellinger = named("ctrlMel.zdx ctrlMel.zdy ctrlMel.zdz", axis) | {
        "ctrlMel.cmd_thrust": 65535 / 0.6 * thrust
    }
    assert_is_the_flight(read(columns | mellinger).in_newtons(0.6))
    assert_is_the_flight(read(columns | named("ctrlLeeP.ux ctrlLeeP.uy ctrlLeeP.uz", thrust[:, None] * axis)))


def test_zeros_in_place_of_a_load_or_a_thrust_are_none(read):
    log = read(
        {name: each * ("load" not in name and "thrust" not in name) for name, each in lab_flight().items()}
    )
    assert not log.has_load and not log.has_thrust


def test_an_sd_card_log_from_before_events_is_read(tmp_path):
    def checked(block):
        return block + struct.pack("<I", zlib.crc32(block) ^ 0xFFFFFFFF)

    flown = lab_flight()
    angles = np.degrees(
        [flown[f"{kind}{name} (rad)"] for kind in ("", "command_") for name in ("roll", "pitch")]
    )
    columns = named("stateEstimate.x stateEstimate.y stateEstimate.z", positions("quad"))
    columns |= named("stateEstimate.px stateEstimate.py stateEstimate.pz", positions("load"))
    columns |= named(
        "stabilizer.roll stabilizer.pitch ctrltarget.roll ctrltarget.pitch", angles.T * [1, -1, 1, -1]
    )
    columns["stabilizer.thrust"] = 65535 / 0.6 * flown["command_thrust (N)"]
    data = checked(bytes([12]) + b"tick(I)," + "".join(f"{name}(f)," for name in columns).encode())
    rows = [
        struct.pack("<I11f", 5000 + 10 * row, *each)
        for row, each in enumerate(zip(*columns.values(), strict=True))
    ]
    data += b"".join(checked(bytes([20]) + b"".join(rows[first : first + 20])) for first in range(0, 600, 20))
    (tmp_path / "log00").write_bytes(data)
    assert_is_the_flight(read_log(tmp_path / "log00", ACTIONS).in_newtons(0.6), tolerance=1e-5)
    (tmp_path / "log00").write_bytes(data[:-7])
    with pytest.warns(UserWarning, match="truncated or damaged after 580 rows"):
        read_log(tmp_path / "log00", ACTIONS)


@pytest.mark.skipif(not (SHARED / "team-flights").exists(), reason="needs the real flights")
def test_real_logs_of_one_load_are_aligned_and_those_of_other_flights_are_not():
    def path(name):
        log = read_log(SHARED / "team-flights" / name, ACTIONS)
        assert np.median(log.commands[:, 2]) == pytest.approx(0.4, rel=0.15)
        return Path(log.time, log.load)

    first = path("three-window/cf2_1_02")
    assert abs(align_clocks(first, path("three-window/cf3_1_02"), np.subtract, 0.01).offset) < 0.02
    with pytest.raises(ConfigError, match="disagree"):
        align_clocks(first, path("three-forest/cf2_1_05"), np.subtract, 0.01)


def without_load():
    columns = lab_flight()
    positions("load", columns)
    return columns


def assert_has_the_load(log, tolerance):
    rows = np.isfinite(log.load[:, 0]) & (log.start + log.time > 0) & (log.start + log.time < 5.99)
    truth = [
        np.interp(log.start + log.time[rows], lab_flight()["time (s)"], each) for each in positions("load").T
    ]
    assert rows.sum() > 150 and log.load[rows] == pytest.approx(np.column_stack(truth), abs=tolerance)


@pytest.mark.parametrize("offset", [0, -37.123, 1.77e9])
def test_a_load_on_another_clock_is_aligned_by_its_cable(read, tmp_path, offset):
    """It starts later, and has a third of the rows."""
    second = {"time (s)": offset + lab_flight()["time (s)"]}
    second |= named("load_x_mm load_y_mm load_z_mm", 1000 * positions("load"))
    path = save({name: each[80::3] for name, each in second.items()}, tmp_path / "load.csv")
    assert_has_the_load(read(without_load(), load_file=path), 0.004)


def test_an_export_of_vicon_with_both_bodies_may_have_another_origin_and_heading(read, tmp_path):
    turn = Rotation.from_euler("z", 2.0)
    drone, load = (1000 * (turn.apply(positions(body)) + np.array([3, -1, 0.4])) for body in ("quad", "load"))
    titles = "Objects\n100\n,,Global Angle drone:drone,,,Global Angle load:load,,\nFrame,Sub Frame,TX,TY,TZ,TX,TY,TZ\n"
    rows = np.c_[np.arange(600) + 2001, np.zeros(600), drone, load]
    np.savetxt(
        tmp_path / "vicon.csv", rows, delimiter=",", header=f"{titles},,mm,mm,mm,mm,mm,mm", comments=""
    )
    log = read(without_load(), load_file=tmp_path / "vicon.csv")
    assert log.load_clock_offset == pytest.approx(-20.01, abs=1e-4)
    assert_has_the_load(log, 0.001)


def test_an_export_of_motive_gives_the_load_once_its_axes_are_right(read, tmp_path):
    """That export is the start of the flight of no_load.csv, with z up."""
    whole = np.loadtxt(DATA / "logs" / "no_thrust.csv", delimiter=",", skiprows=1)
    titles = (DATA / "logs" / "motive.csv").read_text().split("\n")[:7]
    rows = np.c_[
        np.arange(len(whole)), whole[:, 0] + 3, np.tile([0, 0, 0, 1], (len(whole), 1)), whole[:, 1:7]
    ]
    np.savetxt(tmp_path / "motive.csv", rows, delimiter=",", header="\n".join(titles), comments="")
    files = DATA / "logs" / "no_load.csv", ACTIONS
    with pytest.raises(ConfigError, match=r"z must point up.*load_file\.axes"):
        read_log(*files, None, tmp_path / "motive.csv")
    log = read_log(*files, load_columns({"load_file": {"axes": "z-up"}}), tmp_path / "motive.csv")
    assert log.load[np.isfinite(log.load[:, 0])] == pytest.approx(whole[:, 4:7], abs=1e-4)


def test_a_load_of_another_flight_is_refused(read):
    with pytest.raises(ConfigError, match=r"knot_helix\.csv cannot be aligned with .*log\.csv"):
        read(without_load(), load_file=DATA / "logs" / "knot_helix.csv")
    with pytest.raises(ConfigError, match="cannot be aligned"):
        read(without_load(), {"load_file": {"quad": None}}, DATA / "logs" / "knot_helix.csv")


def test_a_steady_circle_does_not_show_the_offset_unless_one_is_expected():
    time = np.arange(0, 20, 0.02)
    circle = np.c_[np.cos(2 * time), np.sin(2 * time), 0 * time]
    paths = [
        Path(time, circle + np.random.default_rng(seed).normal(0, 1e-3, circle.shape)) for seed in (0, 1)
    ]
    with pytest.raises(ConfigError, match="match equally well"):
        align_clocks(*paths, np.subtract, 0.01)
    assert align_clocks(*paths, np.subtract, 0.01, guess=0.0).offset == pytest.approx(0, abs=1e-3)


def test_a_drift_between_two_clocks_is_found():
    time = np.arange(0, 120, 0.02)
    positions = np.sin(np.outer(time, [0.7, 1.13, 1.9]))
    other = 500 + 1.0004 * time
    clock = align_clocks(Path(time, positions), Path(other, positions), np.subtract, 0.01)
    assert clock.to_reference(other) == pytest.approx(time, abs=1e-3)


def test_each_log_needs_its_own_file_of_the_load():
    with pytest.raises(ConfigError, match="once for each log"):
        with_load_files(["a.ulg", "b.ulg"], ["a.csv"])
