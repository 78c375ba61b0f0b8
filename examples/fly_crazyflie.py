"""Deliver a load with a real Crazyflie under motion capture. It has never flown: read docs/pilot.md first.

    python fly_crazyflie.py radio://0/80/2M/E7E7E7E7E7 vicon:HOST --goal 2 0 0.6 --config my-lab.yaml --arm

It is what `mavp pilot` does, as a program to build on. Without --arm it only checks. The rigid bodies named "drone"
and "load" are those. Every other one is a person, unless it is in --ignore.
"""

import argparse
import sys

import cflib.crtp
import gymnasium as gym
from cflib.crazyflie.syncCrazyflie import SyncCrazyflie

from mavp_gym import ConfigError
from mavp_gym.pilot import CrazyflieLink, Pilot, dry_run, fly, listen


def deliver(given):
    env = gym.make("MAVPDeliveryCrazyflie-v0", config=given.config)
    pilot = Pilot(env, given.policy, max_thrust=CrazyflieLink.thrust_limit(given.full_thrust))
    pilot.set_goal(given.goal)
    cflib.crtp.init_drivers()
    with SyncCrazyflie(given.uri) as radio:
        link = CrazyflieLink(radio.cf, given.full_thrust)
        with listen(pilot, link, given.mocap, ignore=given.ignore):
            if given.arm:
                return fly(pilot, link).reason
            dry_run(pilot, link)
            return "The dry run has passed."


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("uri")
    parser.add_argument("mocap", help="such as vicon:HOST or optitrack:HOST")
    parser.add_argument("--goal", type=float, nargs=3, required=True, help="the load's, in m")
    parser.add_argument("--arm", action="store_true", help="fly, and not only check")
    parser.add_argument(
        "--full-thrust", type=float, default=CrazyflieLink.STOCK_THRUST, help="N, of the four motors"
    )
    parser.add_argument("--policy", default="nmpc")
    parser.add_argument("--config", action="append", help="your room and vehicle; several layer in order")
    parser.add_argument("--ignore", nargs="+", default=[], help="rigid bodies that are not people")
    try:
        print(deliver(parser.parse_args()))
    except ConfigError as error:
        sys.exit(f"error: {error}")
