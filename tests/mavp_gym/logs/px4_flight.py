"""A flight of a 1.5 kg drone in PyBullet, and writers of it as PX4 and ROS would save it.

`python -m tests.mavp_gym.logs.px4_flight FOLDER` writes `flight.ulg`, and `load.csv` on another clock.
"""

import functools
import struct
import sys
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
from scipy.spatial.transform import Rotation

from mavp_gym.evaluation import flight_log
from tests.mavp_gym.fitting.flights import save

TRUTH = {
    "quad_mass": 1.5,
    "load_mass": 0.3,
    "cable_length": 1.2,
    "quad_drag": 0.3,
    "load_drag": 0.005,
    "tilt_gain": 1.0,
    "tilt_frequency": 12.0,
    "tilt_damping": 0.8,
    "thrust_time": 0.06,
    "thrust_gain": 1.0,
    "max_thrust": 32.0,
}
SIZES = {"quad_radius": 0.33, "quad_half_height": 0.1, "load_radius": 0.06, "max_tilt_deg": 20}
LAG = 0.04
BOOT = 431.0  # s on PX4's clock at the first row
EPOCH = 1_772_421_798.0  # and on the computer's
HEADING = 0.6  # rad from east towards north, that the drone faces


@functools.cache
def flight(seed=0, seconds=12, backend="pybullet"):
    """At 50 Hz, with z up. A position loop keeps it in a room, and sums of sines shake it."""
    scene = {
        "n_humans": 0,
        "room": [20, 20, 8],
        "start": [0, 0, 2.1],
        "time_limit": 100,
        "control_period": 0.02,
    }
    vehicle = {"vehicle_type": "quadrotor", "vehicle": TRUTH | SIZES, "backend": backend, "lag": LAG}
    env = gym.make("MAVPHumans-v0", **scene, **vehicle, goal=[9, 9, 6]).unwrapped
    env.reset(seed=seed)
    rng = np.random.default_rng(seed)
    frequencies = rng.uniform([1.5, 3, 7], [3, 5, 12], (3, 3))
    phases = rng.uniform(0, 7, (3, 3))
    snapshots, actions = [env.snapshot()], []
    for time in np.arange(0, seconds, 0.02):
        now = snapshots[-1]
        restoring = (0.6 * (scene["start"] - now.quad_position) - 0.4 * now.quad_velocity) * [1, -1, 1]
        shaking = np.sin(frequencies * time + phases).sum(axis=1) * [0.25, 0.25, 0.08]
        actions.append(np.clip(restoring + shaking, -1, 1))
        env.step(actions[-1])
        snapshots.append(env.snapshot())
    env.close()
    columns = {
        name: each[:-1] for name, each in flight_log.columns(env.task.vehicle, snapshots, actions).items()
    }

    def noisy(size, *names):
        return np.column_stack([columns[name] for name in names]) + rng.normal(
            0, size, (len(actions), len(names))
        )

    # The simulated drone faces +x. A real one faces anywhere, and tilts its thrust in the same way.
    facing = Rotation.from_euler("z", HEADING)
    commanded = np.c_[noisy(0, "command_roll_rad", "command_pitch_rad"), np.zeros(len(actions))]
    return SimpleNamespace(
        time=columns["time_s"],
        quad=noisy(0.002, *(f"quad_position_{axis}_m" for axis in "xyz")),
        load=noisy(0.002, *(f"load_position_{axis}_m" for axis in "xyz")),
        attitude=Rotation.from_euler("xyz", noisy(0.005, "quad_roll_rad", "quad_pitch_rad", "quad_yaw_rad"))
        * facing,
        command=Rotation.from_euler("xyz", commanded) * facing,
        share=columns["command_thrust_n"] / TRUTH["max_thrust"],
    )


def north_east_down(positions):
    east, north, up = positions.T
    return np.c_[north, east, -up]


def px4_quaternions(rotations):
    """w, x, y and z from forward-right-down to north-east-down, by the two half turns that MAVROS uses."""
    world = Rotation.from_euler("xyz", [np.pi, 0, np.pi / 2])
    body = Rotation.from_euler("x", np.pi)
    return np.roll((world * rotations * body).as_quat(), 1, axis=1)


def px4_topics(flown, start=BOOT):
    """Each topic's times in s, and its fields. The position comes at half the rate, and each on its own ticks."""
    time = start + flown.time
    position = dict(zip("xyz", north_east_down(flown.quad)[::2].T, strict=True))
    thrust = np.c_[0 * time, 0 * time, -flown.share]
    return {
        "vehicle_local_position": (time[::2] + 2e-4, position),
        "vehicle_attitude": (time + 1e-4, {"q": px4_quaternions(flown.attitude)}),
        "vehicle_attitude_setpoint": (time, {"q_d": px4_quaternions(flown.command), "thrust_body": thrust}),
    }


def _declarations(fields, kind):
    return [f"{kind}{list(values.shape[1:]) or ''} {name}" for name, values in fields.items()]


def write_ulog(path, topics):
    """By PX4's description of the format, and without pyulog."""

    def message(kind, payload):
        return struct.pack("<HB", len(payload), ord(kind)) + payload

    data = [b"ULog\x01\x12\x35\x01" + bytes(8), message("B", bytes(40))]
    for name, (_, fields) in topics.items():
        declared = ";".join(["uint64_t timestamp", *_declarations(fields, "float")])
        data.append(message("F", f"{name}:{declared};".encode()))
    rows = []
    for index, (name, (times, fields)) in enumerate(topics.items()):
        data.append(message("A", struct.pack("<BH", 0, index) + name.encode()))
        for time, values in zip(times, np.column_stack(list(fields.values())).astype("<f4"), strict=True):
            rows.append((time, message("D", struct.pack("<HQ", index, round(1e6 * time)) + values.tobytes())))
    path.write_bytes(b"".join(data + [row for _, row in sorted(rows)]))
    return path


def write_load(path, flown, start=17.3):
    positions = {f"load_{axis} (m)": column for axis, column in zip("xyz", flown.load.T, strict=True)}
    return save({"time (s)": start + flown.time} | positions, path)


ATTITUDE_TARGET = """std_msgs/Header header
uint8 type_mask
uint8 IGNORE_ATTITUDE = 128
geometry_msgs/Quaternion orientation
geometry_msgs/Vector3 body_rate
float32 thrust
"""


def px4_definition(fields):
    return "\n".join(["uint64 timestamp", *_declarations(fields, "float32")])


def px4_type(topic):
    return f"px4_msgs/msg/{topic.title().replace('_', '')}"


class Bag:
    """It collects messages, and `write` saves them. `storage` is "ros1", "sqlite3" or "mcap"."""

    def __init__(self, storage):
        from rosbags.typesys import Stores, get_typestore

        self.storage = storage
        self.store = get_typestore(Stores.ROS1_NOETIC if storage == "ros1" else Stores.ROS2_HUMBLE)
        self.messages = []
        self.define("mavros_msgs/msg/AttitudeTarget", ATTITUDE_TARGET)

    def define(self, name, text):
        from rosbags.typesys import get_types_from_msg

        self.store.register(get_types_from_msg(text, name))

    def make(self, name, *values):
        return self.store.types[name.replace("/", "/msg/")](*values)

    def header(self, time):
        stamp = self.make("builtin_interfaces/Time", *divmod(round(1e9 * time), 10**9))
        return self.make("std_msgs/Header", *[0] * (self.storage == "ros1"), stamp, "map")

    def add_px4(self, flown, start=EPOCH):
        for topic, (times, fields) in px4_topics(flown, start).items():
            self.define(px4_type(topic), px4_definition(fields))
            name = f"/fmu/{'in' if 'setpoint' in topic else 'out'}/{topic}{'_v1' * ('position' in topic)}"
            for row, time in enumerate(times):
                values = [each[row].astype(np.float32) for each in fields.values()]
                message = self.store.types[px4_type(topic)](round(1e6 * time), *values)
                self.messages.append((time - start + EPOCH, name, message))
        return self

    def add_poses(self, topic, times, positions, rotations=None):
        quaternions = (rotations or Rotation.identity(len(times))).as_quat()
        for time, position, quaternion in zip(EPOCH + times, positions, quaternions, strict=True):
            turn = self.make("geometry_msgs/Quaternion", *quaternion)
            pose = self.make("geometry_msgs/Pose", self.make("geometry_msgs/Point", *position), turn)
            self.messages.append(
                (time, topic, self.make("geometry_msgs/PoseStamped", self.header(time), pose))
            )
        return self

    def add_transforms(self, times, **bodies):
        turn = self.make("geometry_msgs/Quaternion", 0, 0, 0, 1)
        for row, time in enumerate(EPOCH + times):
            listed = []
            for name, positions in bodies.items():
                shift = self.make("geometry_msgs/Vector3", *positions[row])
                transform = self.make("geometry_msgs/Transform", shift, turn)
                listed.append(self.make("geometry_msgs/TransformStamped", self.header(time), name, transform))
            self.messages.append((time, "/tf", self.make("tf2_msgs/TFMessage", listed)))
        return self

    def add_mavros(self, flown, namespace="/mavros"):
        """Its setpoints have no stamp, as many programs send them."""
        self.add_poses(f"{namespace}/local_position/pose", flown.time, flown.quad, flown.attitude)
        rate = self.make("geometry_msgs/Vector3", 0, 0, 0)
        for time, quaternion, share in zip(
            EPOCH + flown.time, flown.command.as_quat(), flown.share, strict=True
        ):
            turn = self.make("geometry_msgs/Quaternion", *quaternion)
            target = self.make("mavros_msgs/AttitudeTarget", self.header(0), 7, turn, rate, share)
            self.messages.append((time, f"{namespace}/setpoint_raw/attitude", target))
        return self

    def write(self, path):
        from rosbags import rosbag1, rosbag2

        if self.storage == "ros1":
            writer, serialize = rosbag1.Writer(path), self.store.serialize_ros1
        else:
            writer = rosbag2.Writer(
                path, version=8, storage_plugin=rosbag2.StoragePlugin[self.storage.upper()]
            )
            serialize = self.store.serialize_cdr
        connections = {}
        with writer:
            for time, topic, message in sorted(self.messages, key=lambda each: each[0]):
                kind = message.__msgtype__
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, kind, typestore=self.store)
                writer.write(connections[topic], round(1e9 * time), serialize(message, kind))
        return path


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    write_ulog(folder / "flight.ulg", px4_topics(flight()))
    write_load(folder / "load.csv", flight())
