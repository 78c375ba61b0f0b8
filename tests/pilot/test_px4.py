"""The PX4 link, with real MAVLink messages on loopback, in lockstep with a simulated vehicle on a port of its own."""

import contextlib
import json
import math
import socket
import sys
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation
from typer.testing import CliRunner

pytest.importorskip("pymavlink")

from mavp_gym import ConfigError
from mavp_gym.pilot import Pilot, dry_run, fly, take_over
from mavp_gym.pilot.links.mavlink import dialect
from mavp_gym.pilot.links.px4 import PX4Link
from mavp_gym.pilot.simulated import autopilot
from mavp_gym.pilot.simulated.autopilot import Setup
from mavp_gym.pilot.simulated.lab import SimulatedLab
from mavp_gym.pilot.simulated.mocap import Faults
from mavp_gym.scripts import simulate
from mavp_gym.scripts.main import build_app
from tests.mavp_gym.tasks.careful_pilot import CarefulPilot
from tests.pilot.conftest import ROOM, courier

CHECKED = ["Offboard mode", "Position mode"]  # what a dry run changes, and changes back
ARMING, SET_MODE = 400, 176  # MAVLink's numbers of the commands


@contextlib.contextmanager
def open_lab(faults=None, send_poses=True, pilot=None, **setup):
    """With `received`, the time and the message of all that reached the autopilot."""
    env, usual = courier()
    pilot = pilot or usual
    with SimulatedLab(env, pilot, 0, Setup(**setup), Faults(**faults or {}), send_poses) as lab:
        lab.pilot = pilot
        lab.drone = lab.vehicle.drone
        lab.events = lab.vehicle.autopilot.events
        lab.received = []
        receive = lab.vehicle.autopilot.receive

        def note(message):
            lab.received.append((lab.drone.time, message))
            receive(message)

        lab.vehicle.autopilot.receive = note
        yield lab


def messages(lab, kind):
    return [(time, message) for time, message in lab.received if message.get_type() == kind]


def commands(lab, number):
    return [(time, message) for time, message in messages(lab, "COMMAND_LONG") if message.command == number]


def after_two_seconds(act):
    """A pilot whose policy calls `act` once, in flight."""

    class Policy(CarefulPilot):
        def predict(self, observation, *arguments, **keywords):
            if observation[self.layout["time"]] == 2:
                act()
            return super().predict(observation, *arguments, **keywords)

    env, _ = courier()
    return Pilot(env, Policy(env))


HALF = 0.1  # of an angle of 0.2 rad
ROOT = math.sqrt(0.5)


@pytest.mark.parametrize(
    ("heading", "values", "quaternion"),
    [
        # Facing north, PX4's yaw is 0. Forwards is nose down, which is a negative pitch, and right is a positive roll.
        (math.pi / 2, {"pitch": 0.2, "roll": 0}, [math.cos(HALF), 0, -math.sin(HALF), 0]),
        (math.pi / 2, {"pitch": 0, "roll": 0.2}, [math.cos(HALF), math.sin(HALF), 0, 0]),
        (0.0, {"pitch": 0, "roll": 0}, [ROOT, 0, 0, ROOT]),  # facing east
    ],
)
def test_a_command_arrives_in_px4s_frames_and_as_a_share_of_the_full_thrust(heading, values, quaternion):
    with open_lab() as lab:
        lab.drone.heading = heading
        dry_run(lab.pilot, lab.link)
        lab.link.send(values | {"thrust": 0.25 * lab.pilot.config.vehicle.max_thrust})
        lab.sleep(0.05)
        with pytest.raises(ValueError, match="beyond the limit"):
            lab.link.send(values | {"thrust": 100})
    ((_, target),) = messages(lab, "SET_ATTITUDE_TARGET")
    assert target.q == pytest.approx(quaternion, abs=0.01)
    assert (target.thrust, target.type_mask, target.target_system) == (0.25, 7, 1)


def test_a_pose_arrives_in_north_east_down_and_a_frozen_one_does_not():
    nose_down_to_the_west = Rotation.from_euler("ZY", [math.pi, 0.3])
    with open_lab() as lab:
        dry_run(lab.pilot, lab.link)
        lab.vehicle.step()
        lab.received.clear()
        for _ in range(2):
            lab._time += 0.03  # without new frames
            lab.link.send_pose(np.array([1.0, 2.0, 3.0]), nose_down_to_the_west)
        lab.vehicle.step()
    ((_, pose),) = messages(lab, "VISION_POSITION_ESTIMATE")
    found = pose.x, pose.y, pose.z, pose.roll, pose.pitch, pose.yaw
    assert found == pytest.approx((2, 1, -3, 0, -0.3, -math.pi / 2), abs=1e-6)


@pytest.mark.parametrize("handover", [False, True])
def test_a_dry_run_never_asks_to_arm_and_leaves_the_autopilot_as_it_was(handover):
    with open_lab() as lab:
        dry_run(lab.pilot, lab.link, handover=handover)
    assert lab.events == CHECKED
    assert not commands(lab, ARMING) and not messages(lab, "PARAM_SET")
    switched = commands(lab, SET_MODE)[0][0]
    times = [time for time, _ in messages(lab, "SET_POSITION_TARGET_LOCAL_NED")]
    assert switched - times[0] > 1 and np.diff(times).max() < 0.11  # as PX4's manual asks


@pytest.mark.slow
def test_it_takes_off_from_a_table_delivers_and_lands_beside_the_load():
    with open_lab() as lab:
        outcome = fly(lab.pilot, lab.link)
    now = lab.drone.now
    assert outcome.arrived and lab.drone.record["success"]
    assert lab.events == [*CHECKED, "Offboard mode", "armed", "disarmed", "Position mode"]
    assert now.load_position == pytest.approx([0.2, 0.5, 0.044], abs=0.2)
    assert 0.25 < math.dist(now.quad_position[:2], now.load_position[:2]) < 0.6
    assert lab.drone.is_standing and lab.drone.touchdown_speed < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("wrong_by", [0, 180])
def test_a_safety_pilot_hands_over_and_takes_back_and_a_wrong_heading_is_compensated(wrong_by):
    faults = {"mistake": "heading", "size": wrong_by}
    with open_lab(faults, send_poses=not wrong_by, safety_pilot=True) as lab:
        outcome = take_over(lab.pilot, lab.link)
    assert outcome.arrived and lab.drone.record["success"]
    assert lab.events[:2] == ["Offboard mode", "Position mode"]
    assert not commands(lab, ARMING) and not commands(lab, SET_MODE)
    assert math.cos(lab.pilot.diagnostics()["heading_error"] - math.radians(wrong_by)) > 0.9


@pytest.mark.parametrize(
    ("setup", "words"),
    [
        ({"fault": "refused-mode"}, "refuses Offboard mode. It says: 'Switching"),
        ({"fault": "refused-arming"}, "checks before arming fail"),
        ({"fault": "no-fusion"}, "heading is 90 degrees from.*EKF2_EV_CTRL"),
        ({"fault": "no-transmitter", "parameters": {"COM_OBL_RC_ACT": 0}}, "must land if this program stops"),
        ({"parameters": {"COM_OF_LOSS_T": 1.0}}, "COM_OF_LOSS_T to between 0.15 and 0.5"),
        ({"parameters": {"COM_OF_LOSS_T": 0.05}}, "COM_OF_LOSS_T to between 0.15 and 0.5"),
        ({"parameters": {"COM_OBL_RC_ACT": 3}}, "COM_OBL_RC_ACT is 3"),
        ({"parameters": {"MAV_FWDEXTSP": 0}}, "MAV_FWDEXTSP"),
    ],
)
def test_an_unfit_autopilot_is_named_and_never_asked_to_arm(setup, words):
    with open_lab(**setup) as lab, pytest.raises(ConfigError, match=words):
        fly(lab.pilot, lab.link)
    assert not commands(lab, ARMING) and lab.vehicle.autopilot.mode == autopilot.POSITION


def test_other_autopilots_are_refused(monkeypatch):
    monkeypatch.setattr(autopilot, "VERSION", 1 << 24 | 13 << 16)
    with open_lab() as lab, pytest.raises(ConfigError, match=r"version 1\.13"):
        dry_run(lab.pilot, lab.link)
    ardupilot = dialect.MAVLink_heartbeat_message(2, dialect.MAV_AUTOPILOT_ARDUPILOTMEGA, 0, 0, 3, 3)
    monkeypatch.setattr(autopilot.Autopilot, "_heartbeat", lambda self: ardupilot)
    with open_lab() as lab, pytest.raises(ConfigError, match="not a multicopter that runs PX4"):
        dry_run(lab.pilot, lab.link)


def test_two_drones_at_one_address_are_refused():
    with open_lab() as lab:
        step = lab.vehicle.step

        def step_as_either():
            lab.vehicle._protocol.srcSystem = 1 + int(lab.drone.time + 0.5) % 2
            step()

        lab.vehicle.step = step_as_either
        with pytest.raises(ConfigError, match="systems 1 and 2"):
            dry_run(lab.pilot, lab.link)


def test_a_hand_over_needs_a_transmitter_and_a_flight_from_the_floor_does_not():
    with open_lab(fault="no-transmitter") as lab:
        dry_run(lab.pilot, lab.link)
        with pytest.raises(ConfigError, match="no safety pilot"):
            dry_run(lab.pilot, lab.link, handover=True)


@pytest.mark.parametrize(
    ("faults", "setup", "words"),
    [
        ({"mistake": "swapped"}, {}, "swapped"),
        ({"mistake": "left-handed"}, {}, "`start` is at"),
        ({}, {"fault": "weak-thrust"}, "times the thrust that the config gives"),
    ],
)
def test_offboard_mode_cannot_be_entered_while_a_check_fails(faults, setup, words):
    with open_lab(faults, send_poses=False, safety_pilot=True, **setup) as lab:
        outcome = take_over(lab.pilot, lab.link, wait=4)
    assert words in outcome.reason and not outcome.took_off
    assert not lab.events and not messages(lab, "SET_POSITION_TARGET_LOCAL_NED")


def test_once_the_safety_pilot_takes_over_only_poses_are_sent_until_they_have_landed():
    with open_lab(fault="takeover", onset=2) as lab:
        outcome = fly(lab.pilot, lab.link)
    taken = messages(lab, "SET_ATTITUDE_TARGET")[0][0] + 2
    assert "safety pilot has taken over, in Position mode" in outcome.reason and not outcome.arrived
    assert lab.events[-2:] == ["Position mode", "disarmed"]
    for sent in (commands(lab, ARMING), commands(lab, SET_MODE)):
        assert sent[-1][0] < taken - 2
    for kind in ("SET_ATTITUDE_TARGET", "SET_POSITION_TARGET_LOCAL_NED"):
        assert messages(lab, kind)[-1][0] < taken + 0.35
    assert messages(lab, "VISION_POSITION_ESTIMATE")[-1][0] >= lab.vehicle.autopilot.disarmed - 0.1


@pytest.mark.parametrize("fault", ["lost-heartbeat", "lost-link"])
def test_a_lost_link_leaves_the_drone_to_px4s_failsafe(fault):
    with open_lab(fault=fault, onset=1) as lab:
        outcome = fly(lab.pilot, lab.link)
    assert "was lost" in outcome.reason and outcome.took_off
    assert lab.events[4:6] == ["failsafe", "Land mode"] and lab.drone.is_standing
    assert len(commands(lab, ARMING)) == 1


def test_if_the_policy_hangs_px4s_timeout_takes_over():
    with open_lab(pilot=after_two_seconds(lambda: lab.sleep(1.0))) as lab:
        outcome = fly(lab.pilot, lab.link)
    assert "failsafe has taken over" in outcome.reason
    assert lab.events[-3:] == ["failsafe", "Land mode", "disarmed"]


def test_ctrl_c_lands():
    def interrupt():
        raise KeyboardInterrupt

    with open_lab(pilot=after_two_seconds(interrupt)) as lab, pytest.raises(KeyboardInterrupt):
        fly(lab.pilot, lab.link)
    assert "disarmed" in lab.events and "failsafe" not in lab.events
    assert lab.drone.is_standing and lab.drone.touchdown_speed < 0.5


def test_a_rigid_body_that_misleads_px4s_own_estimator_ends_the_take_off():
    with open_lab({"mistake": "heading", "size": 180}) as lab:
        outcome = fly(lab.pilot, lab.link)
    assert "heading" in outcome.reason and not messages(lab, "SET_ATTITUDE_TARGET")
    # Holding its position would make it fly away, so it comes down level.
    assert "failsafe" not in lab.events and lab.drone.is_standing and lab.drone.touchdown_speed < 0.8


@pytest.mark.parametrize("address", ["", "14540", "udp:127.0.0.1", "udpin:127.0.0.1:99999", "flight.tlog"])
def test_an_address_of_no_known_form_is_refused(address):
    with pytest.raises(ConfigError, match="udpin:HOST:PORT"):
        PX4Link(address, 10.0)


def test_a_missing_device_and_a_silent_port_are_named(tmp_path):
    with pytest.raises(ConfigError, match="cannot be opened"):
        PX4Link(f"serial:{tmp_path / 'absent'}:57600", 10.0)
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    with (
        PX4Link("udpin:127.0.0.1:0", 10.0, timer=clock) as link,
        pytest.raises(ConfigError, match="No autopilot"),
    ):
        link.prepare(courier()[0].config)


@pytest.fixture
def mavp(tmp_path):
    (tmp_path / "room.yaml").write_text(yaml.safe_dump(ROOM))

    def run(line):
        name, *words = line.split()
        policy = [] if name == "simulate" else ["--policy", "tests.pilot.conftest:careful"]
        arguments = [name, "--config", str(tmp_path / "room.yaml"), *policy, *words]
        return CliRunner().invoke(build_app(), arguments, catch_exceptions=False)

    return run


@pytest.mark.parametrize("options", ["", "--arm --dry-run"])
def test_the_command_only_checks_unless_it_is_told_to_fly(mavp, options):
    done = mavp(f"pilot --link simulated --json {options}")
    assert done.exit_code == 0 and json.loads(done.stdout)["dry_run"]
    assert "checks before arming pass" in done.stderr and "PX4: armed" not in done.stderr


def test_a_flight_that_does_not_deliver_has_status_1(mavp):
    done = mavp("pilot --link simulated --handover --set time_limit=1")
    assert (done.exit_code, done.stdout) == (1, "The time is up.\n")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--link simulated --arm --handover", "not both"),
        ("--link simulated --drone x500", "its own motion capture"),
        ("--link simulated --full-thrust 30", "vehicle.max_thrust"),
        ("--link simulated --arm --height 1.5", "height has no effect"),
        ("--link udpin:127.0.0.1:0", "--mocap"),
        ("--link udpin:127.0.0.1:0 --mocap kinect", "udp:HOST:PORT"),
        ("--link udpin:127.0.0.1:0 --mocap udp:127.0.0.1:0 --radius ann", "NAME=METRES"),
        (
            '--link udpin:127.0.0.1:0 --mocap udp:127.0.0.1:0 --set goal={"low":[0,0,0],"high":[0.2,0,0]}',
            "one point",
        ),
    ],
)
def test_the_command_names_a_mistake(mavp, options, words):
    with pytest.raises(ConfigError, match=words):
        mavp(f"pilot {options}")


def test_a_missing_extra_is_named(mavp, monkeypatch):
    monkeypatch.setitem(sys.modules, "pymavlink", None)
    for name in ("mavlink", "px4"):
        monkeypatch.delitem(sys.modules, f"mavp_gym.pilot.links.{name}")
    with pytest.raises(ImportError, match=r'pip install "mavp-gym\[px4\]"'):
        mavp("pilot --link simulated")


def test_a_drone_that_is_not_commanded_in_thrust_is_refused():
    with open_lab() as lab, pytest.raises(ConfigError, match="vehicle_type to quadrotor"):
        lab.link.prepare(gym.make("MAVPDelivery-v0").unwrapped.config)


def test_the_simulated_vehicle_runs_by_itself_until_it_has_landed(mavp, monkeypatch):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as ours:
        ours.bind(("127.0.0.1", 0))
        made = []
        vehicle_type = sys.modules["mavp_gym.pilot.simulated.vehicle"].SimulatedVehicle

        def on_a_free_port(env, seed, setup, faults, port, mocap_port):
            made.append(vehicle_type(env, seed, setup, faults, 0, mocap_port))
            heartbeat = dialect.MAVLink_heartbeat_message(18, 8, 0, 0, 4, 3).pack(dialect.MAVLink(None))
            ours.sendto(heartbeat, ("127.0.0.1", made[0].port))
            return made[0]

        monkeypatch.setattr("mavp_gym.pilot.simulated.vehicle.SimulatedVehicle", on_a_free_port)
        monkeypatch.setattr(autopilot, "PILOTS_PATIENCE", 0.0)
        monkeypatch.setattr(
            simulate, "time", SimpleNamespace(monotonic=lambda: 0.0, sleep=lambda seconds: None)
        )
        done = mavp(f"simulate --port 1 --mocap-port {ours.getsockname()[1]} --handover")
        datagrams = [ours.recv(4096) for _ in range(5)]
    assert done.stdout == "The policy did not fly.\n" and made[0].autopilot.events == ["disarmed"]
    assert any(data.startswith(b"\xfd") for data in datagrams) and any(
        b'"drone"' in data for data in datagrams
    )


@pytest.mark.slow
def test_rehearse_flies_the_same_episode_over_the_link(mavp):
    result = json.loads(mavp("rehearse --env MAVPCourier-v0 --episodes 1 --px4 --json").stdout)
    assert result["px4"]["success_rate"] == result["pilot"]["success_rate"] == 1
    assert result["px4"]["time_to_goal_median"] == pytest.approx(
        result["pilot"]["time_to_goal_median"], rel=0.3
    )
