"""Flying a policy outside the simulator, from raw measurements."""

from mavp_gym.pilot.commands import Command
from mavp_gym.pilot.links.base import Link
from mavp_gym.pilot.links.crazyflie import CrazyflieLink
from mavp_gym.pilot.links.mocap import listen, relay
from mavp_gym.pilot.pilot import Pilot
from mavp_gym.pilot.procedure import Outcome, dry_run, fly, take_over
from mavp_gym.pilot.rehearsal import rehearse
from mavp_gym.pilot.replaying import replay

__all__ = [
    "Command",
    "CrazyflieLink",
    "Link",
    "Outcome",
    "Pilot",
    "dry_run",
    "fly",
    "listen",
    "rehearse",
    "relay",
    "replay",
    "take_over",
]
