"""examples/fly_crazyflie.py on the real cflib, over a link to a stand-in for the firmware. No radio is opened."""

import math
import runpy
import struct
import sys
import threading
import time
from types import SimpleNamespace
from unittest import mock

import gymnasium as gym
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.mavp_gym.pilot.conftest import ENV
from tests.paths import ROOT

crazyflie = pytest.importorskip("cflib.crazyflie")
FULL_THRUST, HEADING = 0.62, 2.0
RPYT, LOCALIZATION, GENERIC, HIGH_LEVEL, SUPERVISOR = 3, 6, 7, 8, 9  # ports
TAKE_OFF, LAND, STOP = 7, 8, 3


class Drone:
    """The link, the firmware and the simulator behind it, and the clock.

    Setpoints are decoded as in the firmware's crtp_commander_rpyt.c and controller_lee.c.
    """

    needs_resending = False

    def __init__(self, blackout):
        self.env, self.blackout = gym.make(ENV, conditions="field", n_humans=0).unwrapped, blackout
        self.env.reset(seed=0, options={"quad_position": [-1, 0.5, 1.3], "goal": [1, -0.5, 0.6]})
        self.time, self.events, self.action, self.locked = 0.0, [], None, True
        self.on_frame, self.pose = None, None

    def receive_packet(self, wait):
        threading.Event().wait(wait)

    def send_packet(self, packet):
        if packet.port == RPYT:
            roll, pitch, yaw_rate, thrust = struct.unpack("<fffH", packet.data)
            self.locked &= thrust != 0
            assert yaw_rate == 0 and not self.locked
            self.action = self._action(math.radians(roll), -math.radians(pitch), thrust) if thrust else None
        elif packet.port == LOCALIZATION:
            self.pose = struct.unpack("<Bfffffff", packet.data)[1:]
        elif packet.port == GENERIC:  # hands control back
            self.action = None
        else:
            assert self.action is None, "the firmware ignores these while setpoints have priority"
            self.events.append((packet.port, packet.data[0]))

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
            self.env.step(self.action)
        now = self.env.snapshot()
        x, y, z = now.quad_rotation[:, 2] @ Rotation.from_euler("z", HEADING).as_matrix()
        self.quaternion = Rotation.from_euler("ZYX", [HEADING, math.atan2(x, z), -math.asin(y)]).as_quat()
        rotation = SimpleNamespace(**dict(zip("xyzw", self.quaternion, strict=True)))
        places = {"drone": now.quad_position, "load": now.load_position, "person1": [np.nan] * 3}
        if now.time < self.blackout:
            self.on_frame(
                {name: SimpleNamespace(position=at, rotation=rotation) for name, at in places.items()}
            )


@pytest.mark.parametrize("blackout", [math.inf, 1.0])
def test_the_example_delivers_or_lands(monkeypatch, capsys, blackout):
    drone = Drone(blackout)
    cf = crazyflie.Crazyflie(link=drone)
    monkeypatch.setattr(cf.platform, "get_protocol_version", lambda: 12)

    class Listener:
        """In place of the thread, so that frames come in step with the clock."""

        def __init__(self, target, args, daemon):
            self.start = lambda: setattr(drone, "on_frame", lambda bodies: self.run(target, args, bodies))

        def run(self, target, args, bodies):
            mocap.rigidBodies, mocap.waitForNextFrame.side_effect = bodies, [None, EOFError]
            with pytest.raises(EOFError):
                target(*args)

    # What would open a radio, or wait for the firmware's tables, is replaced by mocks with cflib's signatures.
    names = (
        "crtp.init_drivers",
        "crazyflie.syncCrazyflie.SyncCrazyflie",
        "utils.reset_estimator.reset_estimator",
    )
    mocks = [mock.patch(f"cflib.{name}", autospec=True) for name in names]
    mocap, cf.param = mock.Mock(), mock.create_autospec(type(cf.param), instance=True)
    monkeypatch.setitem(sys.modules, "motioncapture", SimpleNamespace(connect=lambda system, settings: mocap))
    line = f"example mock://drone mock host --goal 1 -0.5 0.6 --full-thrust {FULL_THRUST}"
    monkeypatch.setattr(sys, "argv", line.split())
    with mocks[0], mocks[1] as connection, mocks[2], monkeypatch.context() as patch:
        connection.return_value.__enter__.return_value = SimpleNamespace(cf=cf)
        patch.setitem(sys.modules, "threading", SimpleNamespace(**vars(threading) | {"Thread": Listener}))
        clock = {"sleep": drone.sleep, "monotonic": lambda: drone.time}
        patch.setitem(sys.modules, "time", SimpleNamespace(**vars(time) | clock))
        try:
            runpy.run_path(str(ROOT / "examples" / "fly_crazyflie.py"), run_name="__main__")
        finally:
            cf.incoming.stop()
    assert drone.events == [(SUPERVISOR, 1), (HIGH_LEVEL, TAKE_OFF), (HIGH_LEVEL, LAND), (HIGH_LEVEL, STOP)]
    if blackout == math.inf:
        assert "Delivered" in capsys.readouterr().out
        assert np.linalg.norm(drone.env.snapshot().load_position - (1, -0.5, 0.6)) < 0.15
        assert drone.pose == pytest.approx([*drone.env.snapshot().quad_position, *drone.quaternion], abs=1e-5)
    else:
        assert "no reading of the drone" in capsys.readouterr().out and drone.env.snapshot().time < 2
