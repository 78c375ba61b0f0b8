"""Frames, GIFs, plots and the window."""

import dataclasses
import sys

import gymnasium as gym
import numpy as np
import pytest
from PIL import Image, ImageSequence

import mavp_gym
from mavp_gym.evaluation import record_flight
from mavp_gym.experts import make_expert
from mavp_gym.rendering import palette
from mavp_gym.rendering.animation import save_gif, write_gif
from mavp_gym.rendering.frame import HEIGHT, SIDEBAR, WIDTH, draw_frame
from mavp_gym.rendering.plots import plot_trajectory
from mavp_gym.rendering.solids import keep_out_zones


def pixels_of(frame, colour, tolerance=12):
    return np.argwhere(np.abs(frame.astype(int) - colour).max(axis=2) <= tolerance)


def start(env_id="MAVPHumans-v0", options=None, **keywords):
    env = gym.make(env_id, render_mode="rgb_array", **keywords).unwrapped
    env.reset(seed=0, options=options)
    return env


@pytest.mark.parametrize("env_id", mavp_gym.env_ids())
def test_every_environment_shows_its_load(env_id):
    frame = start(env_id).render()
    assert (frame.shape, frame.dtype) == ((HEIGHT, WIDTH, 3), np.uint8)
    assert len(pixels_of(frame, palette.LOAD))


@pytest.mark.parametrize("field", ["humans", "goal"])
def test_each_part_is_drawn_where_the_snapshot_says(field):
    env = start()
    snapshot = env.snapshot()
    moved = dataclasses.replace(snapshot, **{field: getattr(snapshot, field) + np.array([0.3, 0, 0])})
    assert (draw_frame(moved, env.config) != env.render()).any(axis=2).sum() > 30


@pytest.mark.parametrize("name", ["drone", "load"])
def test_each_body_is_drawn_where_the_geometry_says(name):
    env = start()
    snapshot = env.snapshot()
    body = snapshot.geometry[name]
    body = dataclasses.replace(body, position=body.position + np.array([0.3, 0, 0]))
    moved = dataclasses.replace(snapshot, geometry=snapshot.geometry | {name: body})
    assert (draw_frame(moved, env.config) != env.render()).any(axis=2).sum() > 30


def test_the_view_from_above_is_a_map():
    for x, y in ((2, 1), (-2, -0.5)):
        frame = start(options={"goal": [x, y, 1.5], "quad_position": [0, 0, 1.5]}, n_humans=0).render()
        row, column = pixels_of(frame[: HEIGHT // 2, -SIDEBAR:], palette.GOAL).mean(axis=0)
        scale = 0.92 * SIDEBAR / 6
        np.testing.assert_allclose([column - SIDEBAR / 2, HEIGHT / 4 - row], [scale * x, scale * y], atol=2)


def test_the_side_view_shows_an_opening_at_its_true_height():
    env = start("MAVPOpening-v0")
    snapshot = env.snapshot()
    lined_up = dataclasses.replace(snapshot, quad_position=np.array([-1.5, snapshot.boxes[0, 1], 1.4]))
    side = draw_frame(lined_up, env.config)[HEIGHT // 2 :, -SIDEBAR:]
    wall = pixels_of(side, (142, 152, 168), 14)
    rows = np.sort(wall[wall[:, 1] == np.bincount(wall[:, 1]).argmax(), 0])
    assert np.diff(rows).max() / np.ptp(rows) == pytest.approx(0.7 / 2.6, abs=0.03)


def test_a_gif_runs_in_real_time_and_a_plot_draws_the_plans(tmp_path):
    env = start(time_limit=0.5)
    flight = record_flight(env, make_expert(env), 0)
    write_gif(tmp_path / "flight.gif", flight.snapshots, env.config, flight.plans)
    with Image.open(tmp_path / "flight.gif") as gif:
        assert (gif.n_frames, gif.info["duration"]) == (11, 50)
    figure = plot_trajectory(flight.snapshots, env.config, flight.plans, r"$\not math$")
    figure.savefig(tmp_path / "plot.png", dpi=30)
    planned = flight.plans[0]["load_position"][:, :2]
    assert any(np.array_equal(line.get_xydata(), planned) for line in figure.axes[0].lines)


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere there always is a display")
def test_without_a_display_the_window_raises_and_the_environment_lives(monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    env = gym.make("MAVPHumans-v0", render_mode="human").unwrapped
    with pytest.raises((RuntimeError, ImportError), match="rgb_array"):
        env.reset(seed=0)
    assert env.snapshot().time == 0
    env.close()


def test_a_keep_out_zone_is_drawn_at_its_distance_from_the_persons_box():
    def picture(**keywords):
        env = gym.make(
            "MAVPHumans-v0",
            n_humans=0,
            walkers=[{"path": [[0, 0.5]]}],
            render_mode="rgb_array",
            start=[-2.5, 0, 1.5],
            goal=[2.5, 0, 1.5],
            initial_swing_deg=0,
            **keywords,
        )
        env.reset(seed=0)
        return env.render(), keep_out_zones(env.unwrapped.snapshot(), env.unwrapped.config)

    (plain, none), (zoned, zones) = picture(), picture(keep_out=0.3)
    assert len(none) == 0 and (plain != zoned).any(axis=2).sum() > 500
    beyond = np.maximum(np.abs(zones[0][:, :2] - [0, 0.5]) - 0.2, 0)
    assert np.linalg.norm(beyond, axis=1) == pytest.approx(0.3)


def test_every_frame_of_a_gif_shows_its_picture(tmp_path):
    """Only what changes is stored, so a fault would leave parts of earlier pictures behind."""
    pictures = np.full((5, 40, 60, 3), palette.PAPER, np.uint8)
    for picture, left in zip(pictures, (0, 20, 20, 45, 0), strict=True):
        picture[10:30, left : left + 10] = palette.LOAD
    pictures[:3, :5] = palette.QUAD
    save_gif(tmp_path / "box.gif", pictures.__getitem__, 4, 0.1)
    shown = []
    with Image.open(tmp_path / "box.gif") as gif:
        for frame in ImageSequence.Iterator(gif):
            shown += [np.array(frame.convert("RGB"))] * (frame.info["duration"] // 100)
    np.testing.assert_array_equal(shown[:5], pictures)
