"""Flying a policy outside the simulator, from raw measurements."""

from mavp_gym.pilot.commands import Command
from mavp_gym.pilot.crazyflie_link import CrazyflieLink
from mavp_gym.pilot.pilot import Pilot
from mavp_gym.pilot.procedure import Link, Outcome, fly, relay
from mavp_gym.pilot.rehearsal import rehearse
from mavp_gym.pilot.replaying import replay

__all__ = ["Command", "CrazyflieLink", "Link", "Outcome", "Pilot", "fly", "rehearse", "relay", "replay"]
