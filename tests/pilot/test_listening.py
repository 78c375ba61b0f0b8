"""Motion capture as JSON datagrams, sent to a port that the test has opened on loopback."""

import contextlib
import json
import math
import queue
import runpy
import socket
import sys
from types import SimpleNamespace
from unittest import mock

import pytest

from mavp_gym import ConfigError
from mavp_gym.pilot import listen
from mavp_gym.pilot.links import mocap
from tests.paths import ROOT
from tests.pilot.conftest import courier


@pytest.fixture
def lab(monkeypatch):
    feed = mocap.DatagramFeed("127.0.0.1", 0)
    monkeypatch.setattr(mocap, "DatagramFeed", lambda host, port: feed)
    frames = queue.Queue()
    lab = SimpleNamespace(now=0.0, feed=feed, address=feed.socket.getsockname(), frames=frames)
    lab.pilot = SimpleNamespace(
        config=courier()[0].config, measure=lambda time, **frame: frames.put((time, frame))
    )
    lab.link = mock.Mock(timer=SimpleNamespace(monotonic=lambda: lab.now))
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender, contextlib.closing(feed):
        lab.send = lambda data: sender.sendto(
            data if isinstance(data, bytes) else json.dumps(data).encode(), lab.address
        )
        yield lab


def test_the_labs_names_and_origin_become_ours_and_a_bad_frame_is_skipped(lab, caplog):
    bodies = {
        "x500": {"position": [1, 2, 1], "quaternion_xyzw": [0, 0, 1, 0]},
        "ball": {"position": [1, 2, 0.2], "quaternion_xyzw": [0, 0, 0, 0]},
        "drone": {"position": [3, 2, 0]},  # somebody else's
        "ann": {"position": [2, 3, 1.7]},
        "lost": {"position": [math.nan] * 3},
        **{name: {"position": [0, 0, 0]} for name in ("wand", "table", "pillar")},
    }
    with listen(lab.pilot, lab.link, "udp:127.0.0.1:0", "x500", "ball", ["wand"], origin=(1, 2, 0)):
        for bad in (
            b"\xff",
            b"[]",
            {"bodies": {"x500": {"position": [1, 2, 1], "quaternion": [0, 0, 0, 1]}}},
        ):
            lab.send(bad)
        lab.send({"bodies": bodies})
        _, frame = lab.frames.get(timeout=30)
    assert frame["drone"].tolist() == [0, 0, 1] and frame["load"].tolist() == [0, 0, 0.2]
    assert frame["attitude"].as_euler("xyz") == pytest.approx([0, 0, math.pi])
    assert list(frame["people"]) == ["other drone", "ann", "lost"] and frame["people"]["ann"].tolist() == [
        1,
        1,
    ]
    assert "not JSON" in caplog.text and "quaternion_xyzw" in caplog.text
    assert lab.link.send_pose.call_args.args[0].tolist() == [0, 0, 1]


def test_the_senders_times_undo_a_networks_delays_even_after_its_clock_is_set_back(lab):
    listener = mocap.Listener(lab.pilot, lab.link)
    stamps = []
    for sent, arrived in [(500.00, 7.00), (500.01, 7.01), (500.02, 7.20), (500.03, 7.20), (3.00, 7.21)]:
        lab.now = arrived
        lab.send({"time": sent, "bodies": {}})
        while not listener.take_from(lab.feed):
            pass
        stamps.append(lab.frames.get_nowait()[0])
    assert stamps == pytest.approx([7.00, 7.01, 7.02, 7.03, 7.21])


def test_a_port_in_use_and_a_missing_library_are_named(monkeypatch):
    with (
        contextlib.closing(mocap.DatagramFeed("127.0.0.1", 0)) as feed,
        pytest.raises(ConfigError, match="in use"),
    ):
        mocap.open_feed(f"udp:127.0.0.1:{feed.socket.getsockname()[1]}")
    monkeypatch.setitem(sys.modules, "motioncapture", None)
    with pytest.raises(ImportError, match="pip install motioncapture"):
        mocap.open_feed("vicon:mock")


def test_the_ros_bridge_sends_what_is_read(lab, monkeypatch):
    """ROS itself is mocked."""
    point = SimpleNamespace(x=1.0, y=2.0, z=3.0)
    pose = SimpleNamespace(position=point, orientation=SimpleNamespace(x=0.0, y=0.0, z=1.0, w=0.0))
    message = SimpleNamespace(
        pose=pose, header=SimpleNamespace(stamp=SimpleNamespace(sec=5, nanosec=250_000_000))
    )
    rclpy = mock.Mock()
    subscribe = rclpy.create_node.return_value.create_subscription
    rclpy.spin.side_effect = lambda node: subscribe.call_args.args[2](message)
    for name in ("rclpy", "rclpy.qos", "geometry_msgs", "geometry_msgs.msg"):
        monkeypatch.setitem(sys.modules, name, rclpy)
    monkeypatch.setattr(sys, "argv", ["bridge", str(lab.address[1]), "drone=/x500/pose"])
    runpy.run_path(str(ROOT / "examples" / "ros2_poses.py"), run_name="__main__")
    lab.feed.socket.settimeout(30)
    frame = lab.feed.read()
    position, attitude = frame.bodies["drone"]
    assert (frame.time, position, subscribe.call_args.args[1]) == (5.25, (1, 2, 3), "/x500/pose")
    assert attitude.as_quat().tolist() == [0, 0, 1, 0]
