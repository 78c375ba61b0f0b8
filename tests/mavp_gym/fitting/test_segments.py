"""A log is used around its damage, and what is left out is listed."""

import numpy as np
import pytest

from mavp_gym.fitting.segments import MEASURED, split_flight
from mavp_gym.logs import Flight, read_log
from tests.mavp_gym.fitting.flights import as_csv, fly, lab_flight
from tests.paths import SHARED

ACTIONS, SPAN = ("pitch", "roll", "thrust"), slice(250, 330)  # 2.5 to 3.3 s


def split(columns, folder):
    (folder / "log.csv").write_text(as_csv(columns))
    return split_flight(Flight.of(read_log(folder / "log.csv", ACTIONS)))


def worst_error(recording):
    """Of either body's samples, against the undamaged flight."""
    clean = lab_flight()
    time = np.concatenate([segment.time for segment in recording.segments])
    truth = [
        np.interp(time, clean["time (s)"], clean[f"{b}_{a} (m)"]) for b in ("quad", "load") for a in "xyz"
    ]
    measured = np.vstack([segment.measured for segment in recording.segments])
    return np.nanmax(np.abs(measured[:, : MEASURED["tilt"].start] - np.column_stack(truth)))


def test_a_clean_log_is_used_whole(tmp_path):
    recording = split(lab_flight(), tmp_path)
    assert recording.omissions == [] and recording.used > 5.9 and worst_error(recording) < 0.01


@pytest.mark.parametrize(
    ("headings", "change", "reason"),
    [
        (["load_x (m)"], lambda values: values + 0.15, "the load's marker is mistracked"),
        (["load_y (m)"], lambda values: values - 0.08, "the load's marker is mistracked"),
        (["quad_z (m)"], lambda values: values + 0.1, "the drone's marker is mistracked"),
        (["load_x (m)"], lambda values: np.nan, "the load's position is missing"),
        ([f"load_{a} (m)" for a in "xyz"], lambda values: values[0], "the load's position is frozen"),
        (["command_roll (rad)"], lambda values: np.nan, "the commands are missing"),
        (["command_thrust (N)"], lambda values: 0, "the motors are off"),
        (["time (s)"], lambda values: np.nan, "a hole in the log"),
    ],
)
def test_damage_is_left_out_and_named(tmp_path, headings, change, reason):
    columns = lab_flight()
    for heading in headings:
        columns[heading][SPAN] = change(columns[heading][SPAN])
    recording = split(columns, tmp_path)
    (omission,) = recording.omissions
    assert omission.reason == reason and (omission.start, omission.end) == pytest.approx((2.5, 3.3), abs=0.03)
    assert 5 < recording.used < 5.3 and worst_error(recording) < 0.01


def test_a_marker_that_drifts_off_the_cable_is_left_out(tmp_path):
    columns = lab_flight()
    columns["load_z (m)"][SPAN] -= 0.15 * np.hanning(80)
    recording = split(columns, tmp_path)
    assert "not a cable's length away" in recording.omissions[0].reason and worst_error(recording) < 0.035


@pytest.mark.parametrize("seed", range(5))
def test_a_jump_of_the_loads_marker_in_any_direction_never_reaches_the_fit(tmp_path, seed):
    columns, rng = lab_flight(), np.random.default_rng(seed)
    first, direction = rng.integers(30, 400), rng.normal(size=3)
    rows = slice(first, first + rng.integers(1, 150))
    for axis, offset in zip(
        "xyz", rng.uniform(0.08, 0.15) * direction / np.linalg.norm(direction), strict=True
    ):
        columns[f"load_{axis} (m)"][rows] += offset
    recording = split(columns, tmp_path)
    assert recording.omissions and recording.used > 4.3 and worst_error(recording) < 0.01


@pytest.mark.parametrize("rows", [slice(180, None), slice(420, None), slice(0, 180)], ids=str)
@pytest.mark.parametrize("offset", [(0, 0, -0.06), (0, 0, 0.06), (0.04, 0, -0.04), (0.06, 0, 0)], ids=str)
def test_of_a_marker_that_slips_and_stays_the_right_part_is_kept(tmp_path, rows, offset):
    columns = lab_flight()
    for axis, shift in zip("xyz", offset, strict=True):
        columns[f"load_{axis} (m)"][rows] += shift
    recording = split(columns, tmp_path)
    assert recording.used > 1.6 and worst_error(recording) < 0.01


def test_a_slack_cable_at_take_off_is_not_taken_for_its_length(tmp_path):
    columns = lab_flight()
    columns["load_z (m)"][:100] += np.linspace(0.3, 0, 100)
    columns["load_z (m)"][300:] -= 0.06
    recording = split(columns, tmp_path)
    assert np.median(recording.distances) == pytest.approx(0.5, abs=0.003)


@pytest.mark.parametrize("heading", ["ctrlLee.thrustSi", "command_thrust (N)"])
@pytest.mark.parametrize("first", [0, 200])
def test_a_frozen_thrust_is_left_out(tmp_path, heading, first):
    columns = lab_flight()
    thrust = columns[heading] = columns.pop("command_thrust (N)")
    thrust[first:] = thrust[first]
    recording = split(columns, tmp_path)
    assert "thrust is frozen" in recording.omissions[0].reason
    assert recording.used == pytest.approx(first / 100, abs=0.1)


def test_a_thrust_that_is_truly_constant_is_kept(tmp_path):
    columns = fly("crazyflie", 6, thrust=0.0)
    assert np.nanstd(columns["command_thrust_n"]) < 1e-12 and split(columns, tmp_path).omissions == []


def test_a_frozen_attitude_is_left_out(tmp_path):
    columns = lab_flight()
    for heading in ("roll (rad)", "pitch (rad)"):
        columns[heading][300:] = columns[heading][300]
    recording = split(columns, tmp_path)
    assert recording.reasons == ["the attitude is frozen"]
    assert np.isnan(recording.segments[0].measured[62:, MEASURED["tilt"]]).all()


def test_commands_at_another_heading_are_turned_into_the_worlds_frame(tmp_path):
    columns = lab_flight()
    world = split(columns, tmp_path).segments[0]
    for prefix in ("", "command_"):  # a quarter turn to the left, to first order in the angles
        roll, pitch = f"{prefix}roll (rad)", f"{prefix}pitch (rad)"
        columns[roll], columns[pitch] = columns[pitch], -columns[roll]
    turned = split(columns | {"yaw (deg)": np.full(600, 90)}, tmp_path).segments[0]
    assert np.allclose(turned.commands, world.commands, atol=0.01)
    assert np.allclose(turned.measured, world.measured, atol=0.01)


@pytest.mark.skipif(not (SHARED / "flights").exists(), reason="needs the real flights")
def test_of_the_real_logs_only_the_hole_is_left_out():
    logs = [read_log(SHARED / "flights" / f"log{n}.usd", ACTIONS) for n in (182, 201, 202, 204, 205)]
    (hole,) = (omission for log in logs for omission in split_flight(Flight.of(log)).omissions)
    assert hole.reason == "a hole in the log" and hole.end - hole.start == pytest.approx(1.5, abs=0.02)
