"""Damaged and absurd logs. Each must be read or get a clear error, in little time and memory."""

import random
import struct

import numpy as np
import pytest

from mavp_gym import ConfigError
from mavp_gym.fitting import plausibility, response
from mavp_gym.fitting.segments import split_flight
from mavp_gym.logs import Flight, read_log
from mavp_gym.logs.readers.base import MAX_BYTES
from tests import test_fuzz
from tests.mavp_gym.fitting.flights import HOVER, SPAN, as_csv, as_sd_card, lab_flight
from tests.mavp_gym.logs import px4_flight
from tests.paths import DATA
from tests.test_fuzz import EFFORT, TRACK_PIECES, mutate, run_capped

pytestmark = test_fuzz.pytestmark
ACTIONS, INPUTS = ("pitch", "roll", "thrust"), (np.array([0, 0, HOVER]), np.array([0.35, 0.35, SPAN]))
HEADER = "time,quad_x,quad_y,quad_z,load_x,load_y,load_z,command_pitch,command_roll,command_thrust\n"
EVENT = struct.pack("<BHHH15sH", 0xBC, 1, 1, 1, b"fixedFrequency", 0)  # the header for rows of 6 bytes


def prepare(path):
    """All that happens to a log before it is fitted."""
    log = read_log(path, ACTIONS).in_newtons(2 * HOVER)
    plausibility.check_log(log, ACTIONS, INPUTS)
    if (recording := split_flight(Flight.of(log))).segments:
        response.check_response(log, recording, INPUTS[1])
        plausibility.check_pendulum(log, recording)
    assert all(np.isfinite(segment.mean_commands(0.02, 0.08, 2)).all() for segment in recording.segments)


def damaged_sd_card(rng, data):
    for _ in range(rng.choice([1, 3, 50])):
        start, size = rng.randrange(rng.choice([250, len(data) + 1])), rng.choice([1, 1, 4, 512])
        new = rng.choice(
            [rng.randbytes(size), bytes(size), b"\xff" * size, b"", data[start : start + 2 * size]]
        )
        data = data[:start] + new + data[start + size :]
    return data[: rng.choice([None, None, rng.randrange(len(data) + 1)])]


def damaged_csv(rng, text):
    place = rng.choice([160, len(text)])  # the header, or anywhere
    pieces = [*TRACK_PIECES, *"\r(['", "1e308", "(mm)", " in ", "_deg", "12:30:00"]
    return (mutate(text[:place], pieces, rng) + text[place:]).encode()


def odd_values(rng, columns):
    columns = {heading: column.copy() for heading, column in columns.items()}
    for _ in range(rng.randint(1, 4)):
        rows = slice(
            rng.choice([0, rng.randrange(200)]), rng.choice([None, rng.randrange(200)]), rng.choice([1, 2])
        )
        part, value = (
            rng.choice([*columns, "load", "quad", "rad"]),
            rng.choice([0, np.nan, 1, -9e5, 1e19, 1e300]),
        )
        for heading in (each for each in columns if part in each):
            columns[heading][rows] = value + rng.choice([0, 1]) * columns[heading][rows]
    return as_csv(columns).encode()


@pytest.mark.parametrize(
    ("damage", "write"), [(damaged_sd_card, as_sd_card), (damaged_csv, as_csv), (odd_values, dict)]
)
def test_a_damaged_log_is_read_or_refused(tmp_path, damage, write):
    whole = write({heading: column[:400:2] for heading, column in lab_flight().items()})

    def trial(seed):
        (tmp_path / "log").write_bytes(damage(random.Random(seed), whole))
        prepare(tmp_path / "log")

    assert 5 * EFFORT < run_capped(trial, range(60 * EFFORT)) < 60 * EFFORT


def test_a_damaged_ulog_or_export_is_read_or_refused(tmp_path):
    pytest.importorskip("pyulog")
    flown = px4_flight.flight(seconds=3, backend="native")
    ulog = px4_flight.write_ulog(tmp_path / "log", px4_flight.px4_topics(flown)).read_bytes()
    motive = (DATA / "logs" / "motive.csv").read_bytes()
    vicon = b"Objects\n100\n,,load:load,,\nFrame,Sub Frame,TX,TY,TZ\n,,mm,mm,mm\n" + 20 * b"1,0,1.5,2,3\n"
    old_sd_card = b"\x02tick(I),stateEstimate.x(f)," + bytes(40)

    def trial(seed):
        rng = random.Random(seed)
        (tmp_path / "log").write_bytes(
            damaged_sd_card(rng, rng.choice([ulog, ulog, motive, vicon, old_sd_card]))
        )
        prepare(tmp_path / "log")

    assert 0 < run_capped(trial, range(100 * EFFORT)) < 100 * EFFORT


ABSURD = {
    "a large file": (lambda: bytes(MAX_BYTES + 1), "limit of 64 MiB"),
    "many lines": (lambda: b"\n" * 2**23, "limit of 500,000 lines"),
    "a long line": (lambda: HEADER.encode() + b"1," * 2**22, "limit of 20,000 characters"),
    "wide titles": (
        lambda: (",".join(f"t{i} (" for i in range(2500)) + "\n").encode() * 60,
        "no known format",
    ),
    "many events": (lambda: EVENT + b"\x01\0\0\0\0\0" * 1_000_010, "limit of 1,000,000 events"),
    "an endless name": (lambda: EVENT[:7] + b"x" * 2**23, "does not end within 100 bytes"),
    "many variables": (lambda: EVENT[:-2] + b"\xff\xff" + b"a(d)\0" * 65535, "limit of 256"),
    "a long flight": (
        lambda: (
            HEADER + "".join(f"{t / 99 + 1e4 * (t > 99)},0,0,1,0,0,0,0,0,0.4\n" for t in range(200))
        ).encode(),
        "must last 1 to 3600 s",
    ),
}


@pytest.mark.parametrize("name", ABSURD)
def test_a_log_beyond_a_limit_is_refused(tmp_path, name):
    content, cause = ABSURD[name]
    (tmp_path / "log").write_bytes(content())

    def trial(path):
        with pytest.raises(ConfigError, match=cause) as caught:
            prepare(path)
        raise caught.value

    assert run_capped(trial, [tmp_path / "log"], seconds=5) == 0
