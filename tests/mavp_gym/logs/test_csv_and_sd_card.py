"""Reading SD-card logs, and CSV as people save it."""

import re
import struct
import warnings
import zlib

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mavp_gym import ConfigError
from mavp_gym.logs import read_log
from tests.mavp_gym.fitting.flights import as_csv, as_sd_card, lab_flight
from tests.paths import DATA, SHARED

pytestmark = pytest.mark.filterwarnings("error")
ACTIONS = "pitch", "roll", "thrust"


@pytest.fixture
def read(tmp_path):
    def from_content(content):
        (tmp_path / "log00").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_log(tmp_path / "log00", ACTIONS)

    return from_content


def assert_is_the_flight(log, rows=600, tolerance=1e-6):
    names = ["time", *(f"{body}_{axis}" for body in ("quad", "load") for axis in "xyz"), "roll", "pitch"]
    columns = {heading.split()[0]: column[:rows] for heading, column in lab_flight().items()}
    expected = np.column_stack([columns[name] for name in [*names, *(f"command_{a}" for a in ACTIONS)]])
    found = np.column_stack([log.time, log.quad, log.load, log.attitude[:, :2], log.commands])
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize(("version", "controller"), [(1, "ctrlLee"), (2, "ctrlLee"), (2, "ctrlLeeP")])
def test_an_sd_card_log_is_known_by_its_content(read, version, controller):
    assert_is_the_flight(read(as_sd_card(lab_flight(), version, controller)), tolerance=6e-4)


def test_the_rows_may_be_in_any_event(read):
    data = as_sd_card(lab_flight())[:-4].replace(b"fixedFrequency", b"estPose")
    assert_is_the_flight(read(data + struct.pack("<I", zlib.crc32(data))), tolerance=6e-4)


@pytest.mark.parametrize("padding", [b"", bytes(5000)], ids=["cut", "cut and padded"])
def test_a_truncated_sd_card_log_is_read_as_far_as_it_goes(read, padding):
    first_rows = as_sd_card({heading: column[:305] for heading, column in lab_flight().items()})[:-4]
    with pytest.warns(UserWarning, match="log00 is (truncated|damaged)"):
        log = read(first_rows + (padding or b"\xff\xff123456"))
    assert_is_the_flight(log, rows=305, tolerance=6e-4)


def test_an_sd_card_log_is_read_on_after_a_damaged_block(read):
    data = as_sd_card(lab_flight())
    with pytest.warns(UserWarning, match="bytes hold no event"):
        log = read(data[:5000] + bytes(512) + data[5512:])
    assert 585 <= len(log.time) < 600 and log.time[-1] == pytest.approx(5.99)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data: data[:4], "ends within its header"),
        (lambda data: data[:1] + b"\x03" + data[2:], "version 3"),
        (lambda data: data[:3] + b"\xff\xff" + data[5:], "65,535 event types"),
        (lambda data: data.replace(b"Si(f)", b"Si(P)"), "not a name and a type"),
        (lambda data: data.replace(b"Z.py", b"Z.no"), "no column 'stateEstimateZ.py', which load needs"),
    ],
)
def test_a_useless_sd_card_log_is_refused_with_the_cause(read, change, cause):
    with pytest.raises(ConfigError, match=cause), warnings.catch_warnings(action="ignore"):  # of the checksum
        read(change(as_sd_card(lab_flight())))


@pytest.mark.skipif(not (SHARED / "flights").exists(), reason="needs the real flights")
def test_a_real_log_has_what_its_authors_state():
    log = read_log(SHARED / "flights" / "log204.usd", ACTIONS)
    assert np.median(np.linalg.norm(log.load - log.quad, axis=1)) == pytest.approx(0.510, abs=0.002)
    assert np.median(np.diff(log.time)) == pytest.approx(1 / 250, rel=0.02) and round(log.time[-1]) == 7


def with_a_row_of_units(text):
    header, rows = text.split("\n", 1)
    return "\n".join([re.sub(r" \(\w+\)", "", header), ",".join(re.findall(r"\((\w+)\)", header)), rows])


SAVED = {
    "BOM and CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text).replace(".", ","),
    "spaces": lambda text: text.replace(",", "   "),
    "titles and blank rows": lambda text: "Flight 3, Zürich\n\n".encode("cp1252") + (text + ",,,\n").encode(),
    "NumPy's header": lambda text: "# " + text,
    "a row of units": with_a_row_of_units,
    "capitals": str.upper,
    "other punctuation": lambda text: text.replace("load_", "Load ").replace("command_", "command."),
    "units as endings": lambda text: re.sub(r" \((\w+)\)", r"_\1", text),
    "units in words": lambda text: text.replace("(m)", "in metres").replace("(s)", "[second]"),
    "another column": lambda text: text.replace("\n", ",a note\n"),
    "newest first": lambda text: "\n".join([*text.split("\n")[:1], *text.split("\n")[:0:-1]]),
    "a code fence": lambda text: f"```csv\n{text}```\n",
}


@pytest.mark.parametrize("way", SAVED)
def test_csv_reads_alike_however_it_was_saved(read, way):
    assert_is_the_flight(read(SAVED[way](as_csv(lab_flight()))))


def test_units_are_converted(read):
    units = {"(s)": ("(ms)", 1e3), "(m)": ("(cm)", 100), "(rad)": ("(°)", 57.29578), "(N)": ("(g)", 101.9368)}
    columns = {}
    for heading, column in lab_flight().items():
        name, (unit, factor) = heading.split()[0], units[heading.split()[1]]
        columns[f"{name} {unit}"] = factor * column
    assert_is_the_flight(read(as_csv(columns)))


def test_a_quaternion_gives_the_attitude(read):
    columns = lab_flight()
    angles = np.c_[columns.pop("roll (rad)"), columns.pop("pitch (rad)"), np.full(600, 0.7)]
    columns |= dict(
        zip(("qx", "qy", "qz", "qw"), Rotation.from_euler("xyz", angles).as_quat().T, strict=True)
    )
    assert_is_the_flight(read(as_csv(columns)))


def test_the_firmwares_variables_have_its_units_and_signs(read):
    columns = lab_flight()
    columns = {"Timestamp": 1000 * columns.pop("time (s)")} | columns
    columns |= {f"stateEstimate.{axis} (m)": columns.pop(f"quad_{axis} (m)") for axis in "xyz"}
    columns["stabilizer.roll"] = np.degrees(columns.pop("roll (rad)"))
    columns["stabilizer.pitch"] = -np.degrees(columns.pop("pitch (rad)"))
    assert_is_the_flight(read(as_csv(columns)))


@pytest.mark.parametrize(
    ("change", "doubt", "rows"),
    [
        (lambda text: text[:-30], "truncated in line 601", 599),
        (lambda text: text[:-3] + "\0" * 500, "truncated: it ends in zero bytes", 599),
        (lambda text: text[:-1] + "e-", "truncated in line 601", 599),
        (lambda text: text.replace("load_x (m)", "load_x"), "no unit for load_x", 600),
    ],
)
def test_doubtful_csv_is_read_with_a_warning(read, change, doubt, rows):
    with pytest.warns(UserWarning, match=doubt):
        assert_is_the_flight(read(change(as_csv(lab_flight()))), rows)


def test_a_missing_attitude_is_named(read):
    with pytest.warns(UserWarning, match="no measured pitch"):
        assert np.isnan(read(as_csv(lab_flight()).replace(",pitch", ",other")).attitude).all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text.replace("load_z", "other"), "no column 'load_z', which load needs.*--columns"),
        (lambda text: text.replace("load_z (m)", "load_z (kg)"), "load_z.*unit 'kg', and needs one of m, cm"),
        (lambda text: text.replace("thrust (N)", "thrust (V)"), "unit 'v', and needs one of N, mN.*pwm"),
        (lambda text: text.replace("load_z", "load_y"), "two columns are named 'load_y"),
        (lambda text: text.replace("load_z", "Load Y"), "could each be load_y"),
        (lambda text: text.replace("\n0.02,", "\nsoon,"), "line 4: time.*'soon', which is not a number"),
        (lambda text: text.replace("\n0.02,", '\n"1,002",'), "without thousands separators"),
        (lambda text: text.replace(".", ","), "Decimal commas need quotes"),
        (lambda text: text + text, "the time starts again"),
        (lambda text: text.split("\n", 1)[1], "no known format.*has no header"),
        (lambda text: text.split("\n")[0], "no rows under its header"),
        (lambda text: "", "is empty"),
    ],
)
def test_bad_csv_is_refused_with_the_cause(read, change, cause):
    with pytest.raises(ConfigError, match=f"log00.*{cause}"):
        read(change(as_csv(lab_flight())))


def test_an_export_of_motion_capture_is_named_unless_commands_were_added(read):
    export = (DATA / "logs" / "motive.csv").read_text()
    with pytest.raises(ConfigError, match=r"OptiTrack's Motive.*no commands"):
        read(export)
    assert_is_the_flight(read(export.split("\n")[0] + "\n" + as_csv(lab_flight())))


def test_the_released_csv_of_mavp_fly_is_read_and_a_newer_one_is_refused(tmp_path):
    sample, actions = DATA / "formats" / "fly-v1" / "flight.csv", ("pitch", "roll", "climb")
    log = read_log(sample, actions)
    assert log.normalised.all() and log.time[-1] == pytest.approx(0.5)
    assert log.quad - log.load == pytest.approx(np.tile([0, 0, 0.77], (11, 1)))
    (tmp_path / "new.csv").write_text(sample.read_text().replace(",1\n", ",2\n"))
    with pytest.raises(ConfigError, match=r"format_version is 2, and this mavp-gym reads 1\. Upgrade"):
        read_log(tmp_path / "new.csv", actions)
