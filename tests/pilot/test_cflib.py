"""examples/fly_crazyflie.py and `mavp pilot` on the real cflib, over a link to a stand-in for stock firmware.

No radio is opened.
"""

import math
import runpy
import struct
import sys
import threading
from types import SimpleNamespace
from unittest import mock

import gymnasium as gym
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from typer.testing import CliRunner

from mavp_gym import ConfigError
from mavp_gym.pilot import CrazyflieLink, Pilot, fly
from mavp_gym.pilot.links import crazyflie as crazyflie_link
from mavp_gym.pilot.links import mocap as mocap_link
from mavp_gym.scripts.main import build_app
from tests.paths import ROOT
from tests.pilot.conftest import ENV

crazyflie = pytest.importorskip("cflib.crazyflie")
FULL_THRUST, LARGEST_SETPOINT, HEADING, LOAD = 0.48, 60000, 2.0, 0.003
RPYT, LOCALIZATION, GENERIC, HIGH_LEVEL, SUPERVISOR = 3, 6, 7, 8, 9  # ports
EVENTS = {(HIGH_LEVEL, 7): "take off", (HIGH_LEVEL, 8): "land", (HIGH_LEVEL, 3): "stop"}
WHOLE_FLIGHT = ["arm", "take off", "land", "stop", "disarm"]
GOAL = 1, -0.5, 0.6


class Drone:
    """The link, the firmware and the simulator behind it, and the clock.

    Setpoints are decoded as in the firmware's crtp_commander_rpyt.c and controller_lee.c. Its take-off is a ramp.
    """

    needs_resending = False

    def __init__(self, spoil):
        self.spoil = spoil
        self.env = gym.make(ENV, conditions="field", n_humans=0, vehicle={"load_mass": LOAD}).unwrapped
        self.env.reset(seed=0, options={"quad_position": [-1, 0.5, 1.45], "goal": GOAL, "swing_deg": [0, 0]})
        self.time, self.climb, self.fed = 0.0, None, []
        self.events, self.action, self.locked = [], None, True
        self.on_frame, self.pose, self.rng = None, None, np.random.default_rng(0)

    def receive_packet(self, wait):
        threading.Event().wait(wait)

    def close(self):
        pass

    def send_packet(self, packet):
        if packet.port == RPYT:
            roll, pitch, yaw_rate, thrust = struct.unpack("<fffH", packet.data)
            self.locked &= thrust != 0
            assert yaw_rate == 0 and not self.locked and thrust <= LARGEST_SETPOINT
            self.action = self._action(math.radians(roll), -math.radians(pitch), thrust) if thrust else None
        elif packet.port == LOCALIZATION:
            self.pose = struct.unpack("<Bfffffff", packet.data)[1:]
        elif packet.port == GENERIC:  # hands control back
            self.action = None
        elif packet.port == SUPERVISOR and packet.data[0] == 4:
            self.fed.append(self.time)
        elif packet.port == SUPERVISOR:
            self.events.append("arm" if packet.data[1] else "disarm")
        else:
            assert self.action is None, "the firmware ignores these while setpoints have priority"
            self.events.append(EVENTS[packet.port, packet.data[0]])
            if self.events[-1] == "take off":
                self.climb = self.time, struct.unpack("<BBff?f", packet.data)[-1]

    def _action(self, roll, pitch, thrust):
        x, y, z = Rotation.from_euler("ZYX", [HEADING, pitch, roll]).apply([0, 0, 1])
        p = self.env.config.vehicle
        weight, tilt = (p.quad_mass + p.load_mass) * 9.81, math.radians(p.max_tilt_deg)
        lift = thrust / 65535 * FULL_THRUST * p.thrust_gain - weight
        return math.atan2(x, z) / tilt, -math.asin(y) / tilt, lift / min(p.max_thrust - weight, weight)

    def sleep(self, seconds):
        self.time += seconds
        if self.action is not None:
            assert seconds == pytest.approx(0.05)
            assert not self.env.step(self.action)[4]["collision"]
        now = self.env.snapshot()
        x, y, z = now.quad_rotation[:, 2] @ Rotation.from_euler("z", HEADING).as_matrix()
        self.quaternion = Rotation.from_euler("ZYX", [HEADING, math.atan2(x, z), -math.asin(y)]).as_quat()
        rotation = SimpleNamespace(**dict(zip("xyzw", self.quaternion, strict=True)))
        to_climb = 1.45 * (1 - (min((self.time - self.climb[0]) / self.climb[1], 1) if self.climb else 0))
        places = {"drone": now.quad_position, "load": now.load_position}
        places = {name: np.maximum(at - (0, 0, to_climb), (-9, -9, 0.02)) for name, at in places.items()}
        places = self.spoil(self, places | {"person1": np.full(3, np.nan)})
        noisy = {name: at + self.rng.normal(0, 2e-4, 3) for name, at in places.items()}
        self.on_frame({name: SimpleNamespace(position=at, rotation=rotation) for name, at in noisy.items()})


@pytest.fixture
def run_example(monkeypatch, capsys, tmp_path):
    def run(spoil=lambda drone, places: places, load=LOAD, options="--arm", as_command=False):
        drone = Drone(spoil)
        drone.cf = cf = crazyflie.Crazyflie(link=drone)
        cf.state = crazyflie.State.SETUP_FINISHED
        monkeypatch.setattr(cf.platform, "get_protocol_version", lambda: 12)
        monkeypatch.setattr(cf.supervisor, "read_bitfield", lambda: 1)

        class Listener:
            """In place of the thread, so that frames come in step with the clock."""

            def __init__(self, target, daemon):
                self.start = lambda: setattr(drone, "on_frame", lambda bodies: self.run(target, bodies))

            def join(self, timeout):
                pass

            def run(self, target, bodies):
                mocap.rigidBodies, mocap.waitForNextFrame.side_effect = bodies, [None, EOFError]
                with pytest.raises(EOFError):
                    target()

        # What would open a radio, or wait for the firmware's tables, is replaced by mocks with cflib's signatures.
        names = (
            "crtp.init_drivers",
            "crazyflie.syncCrazyflie.SyncCrazyflie",
            "utils.reset_estimator.reset_estimator",
        )
        mocks = [mock.patch(f"cflib.{name}", autospec=True) for name in names]
        mocap, cf.param = mock.Mock(), mock.create_autospec(type(cf.param), instance=True)
        monkeypatch.setitem(sys.modules, "motioncapture", SimpleNamespace(connect=lambda *settings: mocap))
        (tmp_path / "lab.yaml").write_text(f"vehicle: {{load_mass: {load}}}")
        line = f"example mock://drone vicon:mock --goal 1 -0.5 0.6 {options} --config"
        monkeypatch.setattr(sys, "argv", [*line.split(), str(tmp_path / "lab.yaml")])
        monkeypatch.setattr(
            crazyflie_link, "time", SimpleNamespace(sleep=drone.sleep, monotonic=lambda: drone.time)
        )
        with mocks[0], mocks[1] as connection, mocks[2], monkeypatch.context() as patch:
            connection.return_value.__enter__.return_value = SimpleNamespace(cf=cf)
            patch.setattr(mocap_link, "threading", SimpleNamespace(Event=threading.Event, Thread=Listener))
            run.drone = drone
            try:
                if as_command:
                    line = f"pilot --link mock://drone --mocap vicon:mock --env {ENV} --set goal=[1,-0.5,0.6] {options}"
                    words = [*line.split(), "--config", str(tmp_path / "lab.yaml")]
                    return drone, CliRunner().invoke(build_app(), words, catch_exceptions=False).stdout
                runpy.run_path(str(ROOT / "examples" / "fly_crazyflie.py"), run_name="__main__")
            finally:
                cf.incoming.stop()
        return drone, capsys.readouterr().out

    return run


@pytest.mark.parametrize("as_command", [False, True])
def test_nothing_is_armed_unless_that_is_asked_for(run_example, as_command):
    drone, printed = run_example(options="", as_command=as_command)
    assert "dry run has passed" in printed and not drone.events and not drone.fed


@pytest.mark.parametrize("as_command", [False, True])
def test_a_light_load_is_delivered_with_stock_thrust(run_example, as_command):
    drone, printed = run_example(as_command=as_command)
    assert "complete" in printed and drone.events == WHOLE_FLIGHT
    assert np.linalg.norm(drone.env.snapshot().load_position - GOAL) < 0.25
    assert drone.pose == pytest.approx([*drone.env.snapshot().quad_position, *drone.quaternion], abs=1e-3)
    assert np.diff([*drone.fed, drone.time]).max() < 0.1  # the watchdog


def test_a_heavy_load_is_refused(run_example):
    with pytest.raises(SystemExit, match="no margin of thrust"):
        run_example(load=0.008)
    assert not run_example.drone.events


def test_a_pilot_that_plans_with_more_thrust_is_refused():
    with pytest.raises(ConfigError, match=r"plans with 0\.624 N"):
        fly(Pilot(gym.make(ENV), "hover"), CrazyflieLink(mock.Mock()))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda drone, places: {}, "no reading of the drone"),
        (lambda drone, places: {name: at[[0, 2, 1]] for name, at in places.items()}, "z must point up"),
        (lambda drone, places: places | {"Person1": np.array([-1, 1, 1.7])}, "A person is 0.50 m"),
    ],
)
def test_nothing_is_armed_until_the_check_passes(run_example, spoil, words):
    drone, printed = run_example(spoil)
    assert words in printed and not drone.events and not drone.fed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda drone, places: {name: at * (1, 1, -1) for name, at in places.items()}, "z must point up"),
        (lambda drone, places: {"drone": places["load"], "load": places["drone"]}, "swapped"),
        (lambda drone, places: places if drone.env.snapshot().time < 1 else {}, "no reading of the drone"),
    ],
)
def test_what_shows_only_in_the_air_ends_in_a_landing(run_example, spoil, words):
    drone, printed = run_example(spoil)
    assert words in printed and drone.events == WHOLE_FLIGHT and drone.env.snapshot().time < 3.5


def test_a_person_who_comes_near_after_arming_stops_the_take_off(run_example):
    def approach(drone, places):
        return places | {"ann": np.array([-1, 1, 1.7])} if drone.events else places

    drone, printed = run_example(approach)
    assert "A person is 0.50 m" in printed and drone.events == ["arm", "stop", "disarm"]


def test_a_frozen_pose_does_not_reach_the_autopilot():
    cf = mock.Mock()
    link = CrazyflieLink(cf)
    for x in (0.1, 0.2, 0.2, 0.2, 0.3):
        link.send_pose(np.array([x, 0, 1]), Rotation.identity())
    assert [call.args[0] for call in cf.extpos.send_extpose.call_args_list] == [0.1, 0.2, 0.3]


def test_a_lost_link_ends_the_flight(run_example):
    def cut(drone, places):
        if drone.env.snapshot().time > 0.5 and drone.cf.link:
            drone.cf._link_error_cb("Too many packets lost")
            drone.action = None
        return places

    assert "was lost: Too many packets lost" in run_example(cut)[1]


def test_ctrl_c_lands(run_example):
    def interrupt(drone, places):
        if drone.action is not None and drone.env.snapshot().time > 0.5:
            raise KeyboardInterrupt
        return places

    with pytest.raises(KeyboardInterrupt):
        run_example(interrupt)
    assert run_example.drone.events == WHOLE_FLIGHT
