"""3D pictures, onboard images and videos."""

import copy
import dataclasses
import json
import math
import sys

import gymnasium as gym
import numpy as np
import pytest
from PIL import Image, ImageSequence
from typer.testing import CliRunner

import mavp_gym
from mavp_gym.scripts.main import build_app

pybullet = pytest.importorskip("pybullet")

from mavp_gym.rendering.scene3d import cameras, floor, meshes, objects, scene  # noqa: E402
from mavp_gym.rendering.scene3d.renderer import Renderer  # noqa: E402
from mavp_gym.wrappers import OnboardImages, VectorOnboardImages  # noqa: E402

SMALL = (96, 64)
WALL = {"n_humans": 0, "boxes": {"wall": {"center": [0.05, 0, 1.3], "size": [0.1, 3, 2.6]}}}
START = {"quad_position": [-1.0, 0, 1.5]}


def orange(image):
    """The rows and columns of the load's pixels."""
    red, green, blue = np.moveaxis(image.astype(int), 2, 0)
    return np.nonzero((red > 1.8 * green) & (green > 2 * blue + 30))


def video_frames(path):
    reader = pytest.importorskip("imageio_ffmpeg").read_frames(str(path))
    facts = next(reader)
    return facts, [np.frombuffer(frame, np.uint8).reshape(*facts["size"][::-1], 3) for frame in reader]


@pytest.mark.parametrize("env_id", mavp_gym.env_ids())
def test_every_camera_draws_every_environment_without_a_display(env_id, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    env = gym.make(env_id).unwrapped
    env.reset(seed=0)
    renderer = Renderer(env.config)
    frames = [renderer.draw(env.snapshot(), camera, SMALL) for camera in cameras.CAMERAS]
    assert all(frame.shape == (64, 96, 3) and frame.dtype == np.uint8 and frame.std() > 2 for frame in frames)
    assert len({frame.tobytes() for frame in frames}) == 3


@pytest.mark.parametrize("camera", ["overview", "chase"])
def test_the_load_is_drawn_where_the_camera_projects_it(camera):
    size = (320, 200)
    env = gym.make("MAVPHumans-v0", n_humans=0, render_mode="rgb_array", camera=camera, render_size=size)
    env.reset(seed=2)
    snapshot = env.unwrapped.snapshot()
    view = cameras.CAMERAS[camera](snapshot, env.unwrapped.config, 1.6)
    rows, columns = orange(env.render())
    expected = view.project(snapshot.load_position[None], size)[0][0]
    assert (columns.mean() + 0.5, rows.mean() + 0.5) == pytest.approx(expected, abs=1)


@pytest.mark.parametrize("camera", cameras.CAMERAS)
def test_the_painted_floor_is_the_one_that_pybullet_draws(camera):
    """From the chase and the onboard camera, part of it is behind the eye."""
    env = gym.make("MAVPHumans-v0").unwrapped
    env.reset(seed=0, options={"quad_position": [0, 0, 1.0]})
    snapshot = env.snapshot()
    view = cameras.CAMERAS[camera](snapshot, env.config, 1.6)
    drawn, depth = scene.RenderScene().render(list(objects.ground(snapshot)), view, (320, 200))
    painted = np.asarray(floor.paint_floor(snapshot, view, (320, 200)), int)
    tiled = depth < cameras.FAR
    assert tiled.mean() > 0.1
    assert (np.abs(painted - drawn[..., :3]).max(axis=2)[tiled] <= 2).mean() > 0.85  # all but the edges


def test_a_picture_does_not_depend_on_the_one_before():
    env = gym.make("MAVPHumans-v0", **WALL).unwrapped
    env.reset(seed=0, options=START)
    first = env.snapshot()
    moved = dataclasses.replace(first, boxes=first.boxes + np.array([1, 0, 0]))
    renderer = Renderer(env.config)
    for snapshot, camera in ((first, "overview"), (first, "overview"), (moved, "overview"), (moved, "chase")):
        fresh = Renderer(env.config).draw(snapshot, camera, SMALL)
        np.testing.assert_array_equal(renderer.draw(snapshot, camera, SMALL), fresh)


def test_a_trail_is_drawn_and_does_not_outlast_its_episode():
    keywords = {"backend": "pybullet", "render_mode": "rgb_array", "render_size": SMALL, "camera": "chase"}
    drawn, fresh = (gym.make("MAVPHumans-v0", n_humans=0, **keywords) for _ in range(2))
    for env in (drawn, fresh):
        env.reset(seed=0)
        for _ in range(3):
            first = drawn.render()
            for _ in range(5):
                env.step([0, 0, 1])
    assert (drawn.render() != fresh.render()).any()
    for env in (drawn, fresh):
        env.reset(seed=0)
    assert (drawn.render() != first).any()
    np.testing.assert_equal(drawn.render(), fresh.render())


def test_depth_is_in_metres_along_the_optical_axis():
    env = OnboardImages(gym.make("MAVPHumans-v0", **WALL), "depth", (65, 65))
    observation, _ = env.reset(seed=0, options=START)
    assert observation["depth"][32, 32, 0] == pytest.approx(
        1 / math.cos(math.radians(15)) - 0.19 / 2, rel=0.01
    )


def test_the_camera_drone_sees_its_load_at_its_observed_bearing():
    env = OnboardImages(gym.make("MAVPTracking-v0"), "rgb", (128, 128))
    env.reset(seed=0)
    observation = [env.step([0, 0.2, -0.1, 0.5])[0] for _ in range(4)][-1]
    forward, right, down = observation["state"][env.unwrapped.layout["load_bearing"]]
    rows, columns = orange(observation["rgb"])
    scale = 64 / math.tan(math.radians(env.unwrapped.config.vehicle.camera_half_angle_deg)) / down
    assert (63.5 - rows.mean(), columns.mean() - 63.5) == pytest.approx(
        (scale * forward, scale * right), abs=2
    )


@pytest.mark.parametrize("backend", ["native", "pybullet"])
def test_images_fit_their_space_and_are_the_same_alone_in_a_batch_and_in_a_copy(backend):
    alone = OnboardImages(gym.make("MAVPHumans-v0", backend=backend), "rgbd", (48, 32))
    batch = VectorOnboardImages(gym.make_vec("MAVPHumans-v0", 2, backend=backend), "rgbd", (48, 32))
    alone.reset(seed=4)
    batch.reset(seed=3)
    twin = copy.deepcopy(alone)
    one, both = alone.step(np.ones(3))[0], batch.step(np.ones((2, 3)))[0]
    assert one in alone.observation_space and both in batch.observation_space
    assert one["rgb"].shape == (32, 48, 3)
    np.testing.assert_equal({name: rows[1] for name, rows in both.items()}, one)
    np.testing.assert_equal(twin.step(np.ones(3))[0], one)


def test_a_slack_cable_sags():
    env = gym.make("MAVPThrow-v0").unwrapped
    env.reset(seed=0)
    end = env.snapshot().quad_position + np.array([0, 0.5, 0])
    parts = env.snapshot().geometry
    parts |= {name: dataclasses.replace(parts[name], position=end) for name in ("gripper", "load")}
    snapshot = dataclasses.replace(env.snapshot(), geometry=parts)
    short = dataclasses.replace(parts["cable"], length=0.5)
    taut = dataclasses.replace(snapshot, geometry=parts | {"cable": short})
    frames = [Renderer(env.config).draw(each, "chase", (240, 150)) for each in (snapshot, taut)]
    changed = np.abs(np.diff(np.array(frames, int), axis=0))[0].max(axis=2) > 20
    assert np.nonzero(changed)[0].max() > orange(frames[1])[0].max() + 4


@pytest.mark.slow
def test_shapes_of_ever_new_sizes_do_not_pile_up():
    drawn, counts = scene.RenderScene(), []
    view = cameras.View(np.zeros(3), np.array([1.0, 0, 0]), np.array([0.0, 0, 1]), 60)
    for index in range(scene.MAX_IDLE + 20):
        box = scene.SceneObject(meshes.box, (1 + index / 1000, 1, 1), (200, 0, 0), (3, 0, 0))
        assert drawn.render([box], view, (8, 8))[1][4, 4] == pytest.approx(2.5 - index / 2000, abs=1e-3)
        counts.append(pybullet.getNumBodies(drawn._client.id))
    assert counts[-1] < 20


@pytest.mark.skipif(sys.platform != "linux", reason="Only X11 can be without a display.")
def test_a_window_without_a_display_is_an_error_that_can_be_caught(monkeypatch):
    pytest.importorskip("tkinter")
    monkeypatch.delenv("DISPLAY", raising=False)
    env = gym.make("MAVPHumans-v0", backend="pybullet", render_mode="human")
    with pytest.raises(RuntimeError, match="needs a display"):
        env.reset()
    env.close()


@pytest.mark.slow
def test_record_video_works(tmp_path):
    pytest.importorskip("moviepy")
    env = gym.make("MAVPHumans-v0", backend="pybullet", render_mode="rgb_array", render_size=SMALL)
    with gym.wrappers.RecordVideo(env, str(tmp_path / "videos")) as recorded:
        recorded.reset(seed=0)
        for _ in range(5):
            recorded.step(np.ones(3))
    facts, frames = video_frames(next((tmp_path / "videos").glob("*.mp4")))
    assert (facts["size"], facts["fps"], len(frames)) == (SMALL, 20, 6)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: gym.make("MAVPHumans-v0", camera="drone"), "overview, chase, onboard"),
        (lambda: gym.make("MAVPHumans-v0", camera="chase", render_size=(10**5, 100)), "2048"),
        (lambda: gym.make("MAVPHumans-v0", render_size=SMALL), "camera"),
        (lambda: OnboardImages(gym.make("MAVPHumans-v0"), "infrared"), "rgbd"),
    ],
)
def test_bad_settings_name_their_cause(make, cause):
    with pytest.raises(mavp_gym.ConfigError, match=cause):
        make()


def test_same_step_autoreset_hands_over_the_last_images():
    same, later = (
        VectorOnboardImages(
            gym.make_vec("MAVPHumans-v0", 2, autoreset_mode=mode, time_limit=0.1), "rgbd", (16, 16)
        )
        for mode in ("SameStep", "NextStep")
    )
    for envs in (same, later):
        envs.reset(seed=0)
        envs.step(np.ones((2, 3)))
    first, *_, info = same.step(np.ones((2, 3)))
    last, following = (later.step(np.ones((2, 3)))[0] for _ in range(2))
    for key in ("state", "rgb", "depth"):
        assert np.array_equal([each[key] for each in info["final_obs"]], last[key])
        assert np.array_equal(first[key], following[key]) and not np.array_equal(first[key], last[key])


@pytest.mark.slow
def test_fly_films_policies_side_by_side_and_never_over_another_video(tmp_path, monkeypatch):
    pytest.importorskip("imageio_ffmpeg")
    monkeypatch.chdir(tmp_path)

    def fly(line):
        return CliRunner().invoke(build_app(), f"fly --backend pybullet --set time_limit=0.3 {line}")

    result = fly("--policy straight --policy hover --video=-two.mp4 --size 121x81 --json")
    assert [summary["policy"] for summary in json.loads(result.stdout)] == ["straight", "hover"]
    assert json.loads((tmp_path / "runs/fly/2/summary.json").read_text())["config"]["backend"] == "pybullet"
    facts, frames = video_frames(tmp_path / "-two.mp4")
    assert (facts["size"], facts["fps"], len(frames)) == ((242, 82), 20, 6 + 20)

    assert fly("--policy hover --video films/one.GIF --size 120x80 --camera chase").exit_code == 0
    with Image.open(tmp_path / "films/one.GIF") as gif:
        assert gif.size == (120, 80)
        assert sum(frame.info["duration"] for frame in ImageSequence.Iterator(gif)) == 1300
    for line, cause in (
        ("films/one.GIF", "--overwrite"),
        ("a.avi", ".mp4"),
        ("a.gif --size 2000x2000", "pixels in all"),
        ("a.gif --size big", "640x400"),
    ):
        assert cause in str(fly(f"--video {line}").exception)
    assert len(list((tmp_path / "runs").iterdir())) == 2
