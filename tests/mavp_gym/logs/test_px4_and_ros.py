"""ULogs and bags: real ones against pyulog, and a PyBullet flight against its truth."""

import contextlib
import json
import sqlite3
import sys

import gymnasium as gym
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mavp_gym import ConfigError
from mavp_gym.fitting.identify import identify
from mavp_gym.logs import load_columns, read_log
from mavp_gym.scripts.main import build_app
from mavp_gym.vehicles.crazyflie import Crazyflie
from mavp_gym.vehicles.quadrotor import Quadrotor
from tests.mavp_gym.logs import px4_flight
from tests.mavp_gym.logs.px4_flight import (
    BOOT,
    EPOCH,
    LAG,
    TRUTH,
    Bag,
    flight,
    px4_topics,
    write_load,
    write_ulog,
)
from tests.paths import SHARED

pyulog = pytest.importorskip("pyulog")
pytest.importorskip("rosbags")
pytest.importorskip("pybullet")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ACTIONS = "pitch", "roll", "thrust"
KNOWN = {"quad_mass": 1.5, "max_thrust": 32}
REAL = sorted((SHARED / "other-logs" / "px4").glob("*.ulg"))


def measured(values):
    return values[np.isfinite(values).all(axis=1)]


def commanded(log):
    pitch, roll, _ = log.commands.T
    return Rotation.from_euler("xyz", measured(np.c_[roll, pitch, log.command_yaw]))


def assert_is_the_flight(log, every=1):
    flown = flight()
    assert measured(log.quad) == pytest.approx(flown.quad[::every], abs=1e-6)
    assert Rotation.from_euler("xyz", measured(log.attitude)).approx_equal(flown.attitude, atol=1e-5).all()
    assert commanded(log).approx_equal(flown.command, atol=1e-5).all()
    assert measured(log.commands)[:, 2] == pytest.approx(flown.share, abs=1e-6) and log.share_unit == "share"
    assert log.time[np.isfinite(log.commands[:, 0])] == pytest.approx(flown.time, abs=1e-3)


@pytest.mark.parametrize("path", REAL, ids=lambda path: path.stem)
def test_a_real_ulog_has_pyulogs_values_and_is_only_too_gentle(path):
    log, theirs = read_log(path, ACTIONS), pyulog.ULog(str(path))
    position = theirs.get_dataset("vehicle_local_position").data
    assert np.array_equal(measured(log.quad), np.c_[position["y"], position["x"], -position["z"]])
    times = log.start + log.time[np.isfinite(log.quad[:, 0])]
    assert times == pytest.approx(position["timestamp"] / 1e6, rel=0, abs=1e-6)
    attitude = theirs.get_dataset("vehicle_attitude").data
    ours = px4_flight.px4_quaternions(Rotation.from_euler("xyz", measured(log.attitude)))
    agreement = np.sum(ours * np.column_stack([attitude[f"q[{i}]"] for i in range(4)]), axis=1)
    assert np.abs(agreement) == pytest.approx(1, abs=1e-6)
    # PX4 logged these angles beside the quaternion that is read.
    setpoint = theirs.get_dataset("vehicle_attitude_setpoint").data
    thrust = setpoint["thrust"] if "thrust" in setpoint else -setpoint["thrust_body[2]"]
    expected = np.c_[-setpoint["pitch_body"], setpoint["roll_body"], thrust]
    assert measured(log.commands) == pytest.approx(expected, abs=1e-5)
    for kind in (Crazyflie, Quadrotor):
        with pytest.raises(ConfigError, match="too gentle"):
            identify(kind, [path])


def test_a_ulog_is_turned_into_our_frames(tmp_path):
    log = read_log(write_ulog(tmp_path / "flight", px4_topics(flight())), ACTIONS)
    assert_is_the_flight(log, every=2)
    assert log.start == BOOT and not log.has_load


def test_a_ulog_of_older_firmware_has_angles_and_a_plain_thrust(tmp_path):
    topics = px4_topics(flight())
    times, fields = topics["vehicle_attitude_setpoint"]
    angles = Rotation.from_quat(np.roll(fields["q_d"], -1, axis=1)).as_euler("xyz").T
    older = dict(zip(("roll_body", "pitch_body", "yaw_body"), angles, strict=True))
    topics["vehicle_attitude_setpoint"] = times, older | {"q_d": 0 * fields["q_d"], "thrust": flight().share}
    assert_is_the_flight(read_log(write_ulog(tmp_path / "old.ulg", topics), ACTIONS), every=2)


def test_a_load_in_a_topic_of_a_ulog_is_mapped(tmp_path):
    extra = {"crate": (BOOT + flight().time, {"position": px4_flight.north_east_down(flight().load)})}
    path = write_ulog(tmp_path / "flight.ulg", px4_topics(flight()) | extra)
    source = {"topic": "crate", "columns": [f"position[{i}]" for i in range(3)], "unit": "m"}
    log = read_log(path, ACTIONS, load_columns({"axes": "north-east-down", "load": source}))
    assert measured(log.load) == pytest.approx(flight().load, abs=1e-6)
    with pytest.raises(ConfigError, match="whose axes are known"):
        read_log(path, ACTIONS, load_columns({"axes": "y-up"}))


def test_a_damaged_ulog_is_read_or_refused_in_silence(tmp_path, capfd):
    path = write_ulog(tmp_path / "flight.ulg", px4_topics(flight()))
    data = path.read_bytes()
    path.write_bytes(data[: len(data) // 2])
    assert read_log(path, ACTIONS).time[-1] == pytest.approx(6, abs=0.1)
    path.write_bytes(data[:9000] + b"\x05\0D\xff\xffabc" + data[9000:])
    with pytest.warns(UserWarning, match="is damaged"):
        read_log(path, ACTIONS)
    path.write_bytes(data[:10])
    with pytest.raises(ConfigError, match="damaged ULog"):
        read_log(path, ACTIONS)
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize(("module", "start"), [("pyulog", b"ULog\x01\x12\x35"), ("rosbags", b"#ROSBAG V2.0")])
def test_a_missing_extra_is_named(tmp_path, monkeypatch, module, start):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / "log").write_bytes(start)
    with pytest.raises(ImportError, match=r'pip install "mavp-gym\[logs\]"'):
        read_log(tmp_path / "log", ACTIONS)


@pytest.mark.parametrize("storage", ["ros1", "sqlite3", "mcap"])
def test_a_bag_of_mavros_is_read(tmp_path, storage):
    bag = (
        Bag(storage)
        .add_mavros(flight())
        .add_poses("/vrpn_client_node/load/pose", flight().time, flight().load)
    )
    path = bag.write(tmp_path / "flight")
    for each in (path, *path.glob("flight.*")):  # a ROS 2 bag's folder, or only its data
        log = read_log(each, ACTIONS)
        assert_is_the_flight(log)
        assert np.array_equal(measured(log.load), flight().load)


@pytest.mark.parametrize("start", [EPOCH, BOOT], ids=["one clock", "stamps since boot"])
def test_a_bag_of_px4_has_its_load_in_tf(tmp_path, start):
    flown = flight()
    bag = Bag("mcap").add_px4(flown, start).add_transforms(flown.time, table=0 * flown.load, crate=flown.load)
    log = read_log(bag.write(tmp_path / "flight"), ACTIONS, load_columns({"load": {"topic": "/tf/crate"}}))
    assert_is_the_flight(log, every=2)
    assert np.array_equal(measured(log.load), flown.load)
    assert log.time[np.isfinite(log.load[:, 0])] == pytest.approx(flown.time, abs=1e-3)


def without_definitions(folder):
    """As ROS 2 Humble records it."""
    with contextlib.closing(sqlite3.connect(next(folder.glob("*.db3")))) as database, database:
        database.execute("DELETE FROM message_definitions")
    return folder


def test_a_bag_without_definitions_needs_those_of_px4(tmp_path):
    mavros = without_definitions(Bag("sqlite3").add_mavros(flight()).write(tmp_path / "mavros"))
    assert_is_the_flight(read_log(mavros, ACTIONS))
    path = without_definitions(Bag("sqlite3").add_px4(flight()).write(tmp_path / "flight"))
    with pytest.raises(ConfigError, match=r"does not define its type 'px4_msgs/.*message_folders"):
        read_log(path, ACTIONS)
    (tmp_path / "px4_msgs" / "msg").mkdir(parents=True)
    for topic, (_, fields) in px4_topics(flight()).items():
        (tmp_path / f"{px4_flight.px4_type(topic)}.msg").write_text(px4_flight.px4_definition(fields))
    (tmp_path / "columns.yaml").write_text("message_folders: px4_msgs")
    assert_is_the_flight(read_log(path, ACTIONS, load_columns(tmp_path / "columns.yaml")), every=2)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({}, "'/one/local_position/pose', '/two/local_position/pose' could each be quad"),
        ({"quad": {"topic": "/three"}}, "no quad.*'/three'.*Its topics are.*'/two/setpoint_raw/attitude'"),
        (
            {"quad": {"topic": "/one/local_position/pose", "columns": ["a", "b", "c"]}},
            "has.*'pose.position.x'",
        ),
        ({"quad": ["x", "y", "z"]}, "must give quad a topic"),
    ],
)
def test_a_topic_that_is_unclear_is_named(tmp_path, columns, cause):
    path = Bag("ros1").add_mavros(flight(), "/one").add_mavros(flight(), "/two").write(tmp_path / "two.bag")
    with pytest.raises(ConfigError, match=cause):
        read_log(path, ACTIONS, load_columns(columns))


@pytest.mark.parametrize("storage", ["ros1", "sqlite3", "mcap"])
def test_a_bag_that_was_cut_short_gets_a_clear_error(tmp_path, storage):
    path = Bag(storage).add_mavros(flight()).write(tmp_path / "flight")
    data = next(path.glob("flight.*"), path)
    data.write_bytes(data.read_bytes()[:20_000])
    with pytest.raises(ConfigError, match="cannot be read as a bag"):
        read_log(path, ACTIONS)


def assert_holds_the_truth(parameters):
    assert parameters["cable_length"].value == pytest.approx(1.2, rel=0.002)
    assert [name for name, value in (TRUTH | {"lag": LAG}).items() if not parameters[name].holds(value)] == []


@pytest.mark.parametrize("storage", ["ros1", "mcap"])
def test_a_pybullet_flight_in_a_bag_gives_its_parameters(tmp_path, storage):
    bag = Bag(storage).add_mavros(flight()) if storage == "ros1" else Bag(storage).add_px4(flight())
    path = bag.add_poses("/load/pose", flight().time, flight().load).write(tmp_path / "flight")
    assert_holds_the_truth(identify(Quadrotor, [path], fixed=KNOWN).parameters)


def test_a_ulog_at_low_rates_still_holds_the_truth(tmp_path):
    topics = {
        name: (times[::3], {field: values[::3] for field, values in fields.items()})
        for name, (times, fields) in px4_topics(flight()).items()
    }
    path = write_ulog(tmp_path / "flight.ulg", topics)
    fit = identify(Quadrotor, [path], fixed=KNOWN, load_files=[write_load(tmp_path / "load.csv", flight())])
    assert_holds_the_truth(fit.parameters)


@pytest.mark.slow
def test_a_ulog_and_a_weight_give_a_config_that_a_pilot_replays(tmp_path, monkeypatch, capfd):
    def mavp(line):
        assert not build_app()(line.split(), standalone_mode=False)
        return json.loads(capfd.readouterr().out)

    monkeypatch.chdir(tmp_path)
    write_ulog(tmp_path / "flight.ulg", px4_topics(flight()))
    write_load(tmp_path / "load.csv", flight(), start=17.3)
    files = "flight.ulg --load load.csv --json"
    for vehicle, cause in (("quadrotor", "may be of any size"), ("crazyflie", "may be of any drone")):
        with pytest.raises(ConfigError, match=f"{cause}.*--fix quad_mass"):
            mavp(f"fit {files} --vehicle {vehicle}")
    results = mavp(f"fit {files} --vehicle quadrotor --fix quad_mass=1.5")
    assert results["warnings"] == []
    assert results["fit"][0]["load_clock_offset"] == pytest.approx(BOOT - 17.3, abs=0.002)
    for name, value in TRUTH.items():
        assert results["parameters"][name]["low"] <= value <= results["parameters"][name]["high"], name
    vehicle = gym.make(
        "MAVPHumans-v0", config=results["config"], room=[8, 6, 4], start=[0, 0, 2], goal=[2, 0, 2]
    ).unwrapped.config.vehicle
    assert (vehicle.max_thrust, vehicle.thrust_gain) == pytest.approx((32, 1), rel=0.01)

    room = "--env MAVPHumans-v0 --set room=[8,6,4] --set start=[0,0,2] --set goal=[2,0,2]"
    (replayed,) = mavp(f"replay {files} --config {results['config']} {room} --policy hover")
    assert not replayed["failure"] and replayed["predictions"] > 200
    assert replayed["load_rmse"] < replayed["constant_velocity_rmse"]
    with pytest.raises(ConfigError, match=r"no position of the load.*--load"):
        mavp("replay flight.ulg --vehicle quadrotor --policy hover")
