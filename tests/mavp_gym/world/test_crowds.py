"""Reading recordings of people, and replaying them."""

import itertools
import re
import warnings

import gymnasium as gym
import numpy as np
import pytest

from mavp_gym import ConfigError
from mavp_gym.formats.tables import MAX_LINES
from mavp_gym.world.replay import load_replay
from mavp_gym.world.tracks import read_tracks
from tests.paths import DATA, SHARED

ZARA = SHARED / "pedestrians"
ROWS = [(0, 1, 1.5, -2.0), (10, 1, 2.0, -2.25), (10, 2, 7.0, 3.5), (20, 2, 6.5, 3.5)]  # frame, id, x, y
FORMS = {
    "four columns": ("", "{f} {i} {x} {y}\n"),
    "tabs and decimal ids": ("", "{f}.0\t{i}.0\t{x}\t{y}\r\n"),
    "obsmat": ("", "  {f:e}  {i:e}  {x:e}  0.0e+00  {y:e}  9.0  9.0  9.0  \n"),
    "bare CSV": ("", "{f},{i},{x},{y}\n"),
    "bare CSV with spaces": ("", "{f}, {i}, {x}, {y}\n"),
    "quoted": ("", '"{f}"\t"{i}"\t"{x}"\t"{y}"\n'),
    "titled": ("Entrance hall\n\n", "{f} {i} {x} {y}\n"),
    "frames": ("frame,id,x,y\n", "{f},{i},{x},{y}\n\n,,,\n"),
    "times in another order": ("Y (m), X (m), Note, Person ID, Time [s]\n", '{y},{x},"a, b",p{i},{t}\n'),
    "units": ("t_ms,id,x_cm,y_cm\n", "{ms},{i},{x}e2,{y}e2\n"),
    "dates": ("timestamp,id,x,y\n", "2024-05-01T10:00:0{t}Z,{i},{x},{y}\n"),
    "clock readings": ("time|id|x|y\n", "10:00:0{t}|{i}|{x}|{y}\n"),
    "decimal commas": ("sep=;\nframe;id;x;y\n", "{f};{i};{comma_x};{comma_y}\n"),
    "header in a comment": ("# made with numpy\n# id frame y x\n", "{i} {f} {y} {x}\n"),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_tracks(tmp_path, form, encoding):
    text, row = FORMS[form]
    for f, i, x, y in reversed(ROWS):
        commas = {"comma_x": str(x).replace(".", ","), "comma_y": str(y).replace(".", ",")}
        text += row.format(f=f, i=i, x=x, y=y, t=f / 25, ms=40 * f, **commas)
    (tmp_path / "tracks").write_bytes(text.encode(encoding))
    first, second = sorted(read_tracks(tmp_path / "tracks", 25).tracks, key=lambda track: track.times[0])
    np.testing.assert_allclose([first.times, second.times], [[0, 0.4], [0.4, 0.8]], atol=1e-6)
    np.testing.assert_allclose(np.r_[first.points, second.points], np.array(ROWS)[:, 2:])


def test_a_name_is_one_person_however_it_was_typed(tmp_path):
    (tmp_path / "tracks").write_text(
        "t,id,x,y\n0,Jos\u00e9,0,0\n1,Jose\u0301,1,0\n2,JOS\u00c9,2,0\n", "utf-8"
    )
    assert [track.times.tolist() for track in read_tracks(tmp_path / "tracks", 25).tracks] == [[0, 1, 2]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1 0 0\n\n10 1 abc 0\n", "line 3: x is 'abc'"),
        ("0 1 0 0\n10 1 0 nan\n", "line 2: y is 'nan'"),
        ("0 1 0 0\n10 1 0\n", "line 2: expected 4 columns"),
        ("0 1\n10 1 0 0\n", "line 1: expected 4 columns"),
        ("0 1 0 0\n10 1 1 0\n10 1 2 0\n", "line 3: line 2 has this person elsewhere"),
        ("t,id,x,y\n0,1,0,0\n#DIV/0!,1,0,0\n", "line 3: time is '#DIV/0!'"),
        ("frame,id,x,height\n0,1,0,0\n", "line 1: .* header that names"),
        ("frame,id,track,x,y\n0,1,1,0,0\n", "could each be the id"),
        ("frame;id;x;y\n1.010;1;0,5;0\n", "line 2: .* thousands"),
        ('frame,id,x_mm,y_mm\n0,1,"1,250",900\n', "line 2: x is '1,250'.* thousands"),
        ("frame,id,x,y\n0,1,1:30,0\n", "line 2: x is '1:30', which is not a number"),
        ("frame,id,x,y\n", "no rows"),
        ("0 1 0 0\n0 2 1 1\n", "nobody with two rows"),
    ],
)
def test_a_bad_file_is_refused_with_its_line_and_cause(tmp_path, text, message):
    (tmp_path / "bad.txt").write_text(text)
    with pytest.raises(ConfigError, match=message):
        gym.make("MAVPCrowd-v0", tracks=tmp_path / "bad.txt")


def test_files_past_the_limits_are_refused(tmp_path):
    path = tmp_path / "large.txt"
    path.write_text("0 1 0 0\n" * (MAX_LINES + 1))
    with pytest.raises(ConfigError, match="limit of 500,000 lines"):
        read_tracks(path, 25)
    path.write_text("".join(f"{f} {i} {f / 25} {i / 10}\n" for i in range(201) for f in (0, 100)))
    with pytest.raises(ConfigError, match="201 people about at once"):
        gym.make("MAVPCrowd-v0", tracks=path)


@pytest.fixture
def street(tmp_path):
    """A slanted street, far from the origin. People walk at 1.2 m/s or stand, and come and go anywhere."""
    rng = np.random.default_rng(0)
    rows = []
    for person in range(60):
        start = rng.uniform(-7, 7)
        across = rng.uniform(-2, 2)
        velocity = 0.0 if person % 10 == 0 else -1.2 * np.sign(start)
        for step in range(15):
            along = start + 0.4 * step * velocity
            x, y = 500 + 0.6 * along - 0.8 * across, -90 + 0.8 * along + 0.6 * across
            rows.append((50 * person + 10 * step, person, x, y))
    np.savetxt(tmp_path / "street.txt", rows)
    return tmp_path / "street.txt"


def watch(env, seed):
    """Snapshots of a whole time limit. People do not heed the drone, so its fate is ignored."""
    env.reset(seed=seed)
    snapshots = []
    for _ in range(env.config.max_steps):
        env.step([0, 0, 0])
        snapshots.append(env.snapshot())
    return snapshots


def assert_nobody_pops_up(env, seeds):
    half = np.array(env.config.room[:2]) / 2
    changes = 0
    for seed in seeds:
        snapshots = watch(env, seed)
        for a, b in itertools.pairwise(snapshots):
            for these, those in ((a.humans, b.humans), (b.humans, a.humans)):
                moved = np.linalg.norm(these[:, None] - those, axis=2).min(axis=1, initial=np.inf)
                new = these[moved > 0.25, :2]
                assert ((np.abs(new) - half).max(axis=1) > env.config.detection_range + 0.2).all()
                changes += len(new)
    assert changes > 5


def test_people_come_and_go_beyond_detection_range(street):
    assert_nobody_pops_up(gym.make("MAVPCrowd-v0", tracks=street, fps=25).unwrapped, range(2))


def test_the_hall_and_the_route_fit_the_traffic(street):
    env = gym.make("MAVPCrowd-v0", tracks=street, fps=25).unwrapped
    config = env.config
    snapshots = watch(env, 0)
    assert 11 < config.room[0] < 15
    assert 4 < config.room[1] < 5.5
    assert config.n_humans == 0
    assert config.goal.low[0] - config.start.high[0] > 0.75 * config.room[0]
    assert -2 < config.start.low[1] < 0 < config.start.high[1] < 2
    speeds = np.abs(np.vstack([snapshot.human_velocities for snapshot in snapshots]))
    np.testing.assert_allclose(np.median(speeds, axis=0), [1.2, 0, 0], atol=0.06)


def test_what_the_user_sets_overrides_the_fit(street):
    env = gym.make("MAVPCrowd-v0", tracks=street, room=[8, 4, 3], n_humans=2, time_limit=9).unwrapped
    env.reset(seed=0)
    assert (env.config.room, env.config.n_humans, env.config.time_limit) == ((8, 4, 3), 2, 9)
    assert 3 <= abs(env.snapshot().goal[0]) < 4


def test_a_scene_finds_its_recording_beside_itself(street):
    (street.parent / "scene.yaml").write_text("tracks: street.txt\nfps: 25\n")
    assert gym.make("MAVPCrowd-v0", config=street.parent / "scene.yaml").unwrapped.config.tracks == str(
        street
    )


def test_a_wrong_frame_rate_is_refused(street):
    with warnings.catch_warnings(action="error"):
        gym.make("MAVPCrowd-v0", tracks=street)
    for fps, speed in ((2.5, "0.12"), (100, "4.8")):
        with pytest.raises(ConfigError, match=f"walking speed of {speed} m/s"):
            gym.make("MAVPCrowd-v0", tracks=street, fps=fps)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "speed"), [("framerate_16", 1.1), ("persid", 1.1), ("queue", 0.18)])
def test_people_move_at_the_frame_rate_that_the_file_states(name, speed):
    env = gym.make("MAVPCrowd-v0", tracks=DATA / f"tracks/{name}.txt").unwrapped
    velocities = np.vstack([snapshot.human_velocities for snapshot in watch(env, 0)])
    assert np.isclose(np.linalg.norm(velocities, axis=1), speed, atol=0.02).mean() > 0.3
    assert load_replay(env.config.tracks, None).speed == pytest.approx(speed, abs=0.005)


@pytest.mark.parametrize(
    ("preamble", "fps"),
    [
        ("#framerate: 16", 16),
        ("# run 3\n" * 30 + "% FPS = 12.5", 12.5),
        ("# Frame rate (Hz): 29,97", 29.97),
        ("# frame_rate 30000/1001", 30000 / 1001),
        ("# hall 2, filmed at 15 fps, 3 cameras", 15),
        ("# camera 2 fps: 30", 30),
        ("# framerate: 50 fps\n# frame id x y", 50),
        ("# 16 people, 4000 frames", 25),
    ],
)
def test_a_frame_rate_is_found_however_it_is_stated(tmp_path, preamble, fps):
    (tmp_path / "tracks").write_text(f"{preamble}\n0 1 0 0\n10 1 1 0\n")
    assert read_tracks(tmp_path / "tracks").tracks[0].times[1] == pytest.approx(10 / fps)


def test_an_obsmat_moves_at_the_rate_that_its_velocities_imply(tmp_path):
    frames, people = (each.ravel() for each in np.meshgrid(np.arange(0, 90, 6), np.arange(5)))
    zero = np.zeros(len(frames))
    rows = np.c_[frames, people, 1.2 * frames / 15, zero, people, zero + 1.2, zero, zero]
    np.savetxt(tmp_path / "obsmat.txt", rows)
    replay = load_replay(str(tmp_path / "obsmat.txt"), None)
    assert replay.speed == pytest.approx(1.2) and not replay.doubt
    with pytest.warns(UserWarning, match="imply 15 frames a second, but fps is 25"):
        gym.make("MAVPCrowd-v0", tracks=tmp_path / "obsmat.txt", fps=25)
    for velocity in (0, np.nan, -1.2, 1.2 / 15):  # none, not of these steps, and per frame
        rows[:, 5] = velocity
        np.savetxt(tmp_path / "other.txt", rows)
        assert read_tracks(tmp_path / "other.txt").fps == 25


def test_an_assumed_frame_rate_is_doubted_if_the_speed_is_unusual(street):
    np.savetxt(street, np.loadtxt(street) * [0.6, 1, 1, 1])
    with pytest.warns(UserWarning, match="states no frame rate.* 2 m/s"):
        gym.make("MAVPCrowd-v0", tracks=street)
    assert not load_replay(str(street), 25).doubt


def test_two_frame_rates_for_one_file_are_refused(tmp_path):
    path = DATA / "tracks/framerate_16.txt"
    assert read_tracks(path, 16).fps == 16
    with pytest.raises(ConfigError, match="states a frame rate of 16, but fps is 25"):
        read_tracks(path, 25)
    (tmp_path / "tracks").write_text("# filmed at 50 fps\n" + path.read_text())
    with pytest.raises(ConfigError, match="frame rates 16 and 50"):
        read_tracks(tmp_path / "tracks")
    assert read_tracks(tmp_path / "tracks", 16).fps == 16


def test_a_queue_or_runners_are_believed_once_the_file_says_so(street):
    rows = np.loadtxt(street)
    np.savetxt(street, rows * [1, 1, 0.2, 0.2])
    with pytest.raises(ConfigError, match="first line `# framerate: 25`"):
        load_replay(str(street), None)
    with pytest.warns(UserWarning, match=r"0\.24 m/s at fps=25"):
        gym.make("MAVPCrowd-v0", tracks=street, fps=25)
    np.savetxt(street, rows, header="framerate: 75")
    with pytest.raises(ConfigError, match=r"a header with `x \(m\)`"):
        load_replay(str(street), None)
    np.savetxt(street, rows, header="framerate: 75\nframe id x(m) y(m)")
    assert load_replay(str(street), None).speed == pytest.approx(3.6)


@pytest.mark.parametrize(
    ("header", "scale"),
    [
        ("framerate: 25", [1, 1, 30, 30]),
        ("framerate: 25", [1, 1, 0.05, 0.05]),
        ("framerate: 25", [1, 1, 3.28, 3.28]),
        ("time id x y", [40, 1, 1, 1]),
        ("time id x y", [1, 1, 1, 1]),
    ],
)
def test_a_known_clock_does_not_excuse_a_wrong_unit(street, header, scale):
    np.savetxt(street, np.loadtxt(street) * scale, header=header)
    with pytest.raises(ConfigError, match="not metres"):
        load_replay(str(street), None)


MISTAKES = {  # what is done to the rows of frame, id, x and y; and the cause that must be named
    "pixels": (lambda rows: rows * [1, 1, 30, 30], "not metres but pixels"),
    "pixels, on a clock that hides it": (
        lambda rows: (rows * [20, 1, 20, 20]).round(),
        "not metres but pixels",
    ),
    "shares of an image": (lambda rows: rows * [1, 1, 0.05, 0.05], "not metres but shares"),
    "every tenth frame, counted in ones": (
        lambda rows: rows * [0.1, 1, 1, 1],
        "frame rate .* about 2.71 would",
    ),
    "swapped": (lambda rows: rows[:, [1, 0, 2, 3]], "swapped"),
    "swapped and in pixels": (lambda rows: rows[:, [1, 0, 2, 3]] * [1, 1, 30, 30], "swapped"),
    "transposed into four columns of eight": (
        lambda rows: rows[[15, 16, 17, 18, 30, 31, 32, 33]].T,
        "transposed",
    ),
    "transposed": (lambda rows: rows[:60].T, "transposed"),
    "transposed, with lines past the limit": (lambda rows: rows.T, "transposed"),
    "swapped, with one person": (lambda rows: rows[15:30, [1, 0, 2, 3]], "swapped"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_the_likely_cause_is_named_for_each_environment_that_is_made(street, mistake):
    change, cause = MISTAKES[mistake]
    np.savetxt(street, change(np.loadtxt(street)))
    for env_id in ("MAVPCrowd-v0", "MAVPCrowd-v0", "MAVPDeliveryCrowd-v0"):
        with pytest.raises(ConfigError, match=cause) as refusal:
            gym.make(env_id, tracks=street)
        message = str(refusal.value)
        assert (
            len(re.findall("not metres|frame rate|swapped|transposed", message.rpartition("street.txt")[2]))
            == 1
        )


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["José", "Josè"]),
        ("cp1250", ["Ťapka", "Źapka"]),
        ("cp1251", ["Аня", "Оля"]),
        ("cp932", ["山田", "田中"]),
    ],
)
def test_ids_in_a_code_page_stay_apart(tmp_path, encoding, names):
    rows = "".join(f"{f},{names[i - 1]},{x},{y}\n" for f, i, x, y in ROWS)
    (tmp_path / "tracks").write_bytes(f"# {names[0]}\nframe,id,x,y\n{rows}".encode(encoding))
    assert [track.points[0, 0] for track in read_tracks(tmp_path / "tracks", 25).tracks] == [1.5, 7]


def test_a_walk_cut_into_pieces_is_one_person_and_idle_time_is_skipped(tmp_path):
    path = tmp_path / "cut.txt"
    frames = np.arange(0, 300, 10)
    pieces = np.c_[frames, frames // 100, frames / 25, 0 * frames]
    np.savetxt(path, pieces)
    assert len(load_replay(str(path), 25).tracks) == 1
    np.savetxt(path, np.r_[pieces, pieces + np.array([90_000, 0, 0, 1])])  # the same ids, an hour later
    replay = load_replay(str(path), 25)
    assert len(replay.tracks) == 2
    assert replay.duration < 30


@pytest.mark.slow
@pytest.mark.skipif(not ZARA.is_dir(), reason="the UCY recordings are not part of the project")
@pytest.mark.parametrize("name", ["zara01-obsmat.txt", "zara03-xy.txt"])
def test_real_recordings_replay(name):
    assert 1.0 < load_replay(str(ZARA / name), 25).speed < 1.4
    assert read_tracks(ZARA / name).fps == 25 and not load_replay(str(ZARA / name), None).doubt
    assert_nobody_pops_up(gym.make("MAVPCrowd-v0", tracks=ZARA / name, fps=25).unwrapped, range(2))
