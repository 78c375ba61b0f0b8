"""Deliver a load with a real Crazyflie under motion capture. It has never flown: read docs/pilot.md first.

    python fly_crazyflie.py radio://0/80/2M/E7E7E7E7E7 vicon HOST --goal 2 0 0.6 --full-thrust 0.6

The rigid bodies are named "drone", "load", and "person" followed by anything.
"""

import argparse
import math
import threading
import time

import cflib.crtp
import gymnasium as gym
from cflib.crazyflie.syncCrazyflie import SyncCrazyflie
from cflib.utils.reset_estimator import reset_estimator
from scipy.spatial.transform import Rotation

from mavp_gym.pilot import Pilot

HEIGHT, CLIMB_TIME = 1.3, 4.0  # m and s, of the take-off
PATIENCE, FLIGHT_TIME = 0.5, 30.0  # s of hovering, and of flight, after which it lands
LEE, KALMAN = 5, 2  # in the firmware. The Lee controller's thrust is in proportion to the setpoint's.


def take_frame(cf, pilot, bodies):
    """The pilot gets every body, and the drone's own estimator its pose."""
    seen = {name: body for name, body in bodies.items() if all(map(math.isfinite, body.position))}
    frame = {"people": {name: body.position for name, body in seen.items() if name.startswith("person")}}
    if "load" in seen:
        frame["load"] = seen["load"].position
    if "drone" in seen:
        q = seen["drone"].rotation
        frame["drone"] = seen["drone"].position
        if math.hypot(q.x, q.y, q.z, q.w) > 0.5:  # neither zero nor NaN
            frame["attitude"] = Rotation.from_quat([q.x, q.y, q.z, q.w])
            cf.extpos.send_extpose(*frame["drone"], q.x, q.y, q.z, q.w)
    pilot.measure(time.monotonic(), **frame)


def listen(cf, pilot, mocap):
    while True:
        mocap.waitForNextFrame()
        take_frame(cf, pilot, mocap.rigidBodies)


def fly(cf, pilot, full_thrust):
    """The firmware takes off and lands, and the pilot flies in between."""
    cf.supervisor.send_arming_request(True)
    cf.commander.send_setpoint(0, 0, 0, 0)  # the firmware ignores thrust until it has been sent a zero
    cf.commander.send_notify_setpoint_stop()
    time.sleep(1.0)
    try:
        cf.high_level_commander.takeoff(HEIGHT, CLIMB_TIME, yaw=None)
        time.sleep(CLIMB_TIME + 1.0)
        began = flown = time.monotonic()
        for step in range(1, round(FLIGHT_TIME / pilot.period)):
            command = pilot.command(time.monotonic())
            # cflib negates the pitch and the firmware negates it back, so both angles keep our signs.
            roll, pitch = (math.degrees(command.values[name]) for name in ("roll", "pitch"))
            thrust = min(round(65535 * command.values["thrust"] / full_thrust), 60000)
            cf.commander.send_setpoint(roll, pitch, 0.0, thrust)
            flown = command.time if command.status == "flying" else flown
            if command.arrived or command.time - flown > PATIENCE:
                break
            time.sleep(max(began + step * pilot.period - time.monotonic(), 0.0))
        return "Delivered." if command.arrived else command.reason or "Out of time."
    finally:
        cf.commander.send_notify_setpoint_stop()
        cf.high_level_commander.land(0.0, CLIMB_TIME, yaw=None)
        time.sleep(CLIMB_TIME)
        cf.high_level_commander.stop()


if __name__ == "__main__":
    import motioncapture

    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("uri", "system", "host"):
        parser.add_argument(name)
    parser.add_argument("--goal", type=float, nargs=3, required=True, help="the load's, in m")
    parser.add_argument("--full-thrust", type=float, required=True, help="N, of the firmware's four motors")
    parser.add_argument("--policy", default="nmpc")
    parser.add_argument("--config", help="your room and vehicle")
    given = parser.parse_args()
    env = gym.make("MAVPDeliveryCrazyflie-v0", config=given.config, conditions="field")
    pilot, vehicle = Pilot(env, given.policy), env.unwrapped.config.vehicle
    pilot.set_goal(given.goal)
    cflib.crtp.init_drivers()
    with SyncCrazyflie(given.uri) as link:
        mocap = motioncapture.connect(given.system, {"hostname": given.host})
        threading.Thread(target=listen, args=(link.cf, pilot, mocap), daemon=True).start()
        link.cf.param.set_value("stabilizer.controller", LEE)
        link.cf.param.set_value("stabilizer.estimator", KALMAN)
        link.cf.param.set_value("ctrlLee.mass", (vehicle.quad_mass + vehicle.load_mass) / vehicle.thrust_gain)
        reset_estimator(link.cf)
        print(fly(link.cf, pilot, given.full_thrust))
