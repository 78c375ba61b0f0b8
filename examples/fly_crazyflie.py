"""Deliver a load with a real Crazyflie under motion capture. It has never flown: read docs/pilot.md first.

    python fly_crazyflie.py radio://0/80/2M/E7E7E7E7E7 vicon HOST --goal 2 0 0.6 --config my-lab.yaml

The rigid bodies named "drone" and "load" are those. Every other one is a person, unless it is in --ignore.
"""

import argparse
import math
import sys
import threading

import cflib.crtp
import gymnasium as gym
from cflib.crazyflie.syncCrazyflie import SyncCrazyflie
from scipy.spatial.transform import Rotation

from mavp_gym import ConfigError
from mavp_gym.pilot import CrazyflieLink, Pilot, fly, relay


def pose(body):
    q = body.rotation
    has_attitude = math.hypot(q.x, q.y, q.z, q.w) > 0.5  # neither zero nor NaN
    return body.position, Rotation.from_quat([q.x, q.y, q.z, q.w]) if has_attitude else None


def listen(pilot, link, mocap, ignore):
    while True:
        mocap.waitForNextFrame()
        relay(pilot, link, {name: pose(body) for name, body in mocap.rigidBodies.items()}, ignore)


def deliver(given):
    import motioncapture

    env = gym.make("MAVPDeliveryCrazyflie-v0", config=given.config)
    pilot = Pilot(env, given.policy, max_thrust=CrazyflieLink.thrust_limit(given.full_thrust))
    pilot.set_goal(given.goal)
    mocap = motioncapture.connect(given.system, {"hostname": given.host})
    cflib.crtp.init_drivers()
    with SyncCrazyflie(given.uri) as radio:
        link = CrazyflieLink(radio.cf, given.full_thrust)
        threading.Thread(target=listen, args=(pilot, link, mocap, given.ignore), daemon=True).start()
        return fly(pilot, link)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("uri", "system", "host"):
        parser.add_argument(name)
    parser.add_argument("--goal", type=float, nargs=3, required=True, help="the load's, in m")
    parser.add_argument(
        "--full-thrust", type=float, default=CrazyflieLink.STOCK_THRUST, help="N, of the four motors"
    )
    parser.add_argument("--policy", default="nmpc")
    parser.add_argument("--config", action="append", help="your room and vehicle; several layer in order")
    parser.add_argument("--ignore", nargs="+", default=[], help="rigid bodies that are not people")
    try:
        outcome = deliver(parser.parse_args())
    except ConfigError as error:
        sys.exit(f"error: {error}")
    print("Delivered." if outcome.arrived else outcome.reason)
