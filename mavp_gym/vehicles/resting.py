"""What a vehicle provides whose load can be set down. The simulator and the filters then tell it what is underneath."""

from abc import abstractmethod

from mavp_gym.layout import Block, Layout
from mavp_gym.vehicles.base import Expr, Parts, Vehicle

SURFACE = Layout(
    surface_height=Block(1, "m"),  # of the floor or the obstacle's top that is under the load
    # `step` raises it to the load's speed at each touch-down. The simulator takes it out, so policies observe 0.
    touchdown_speed=Block(1, "m/s"),
)
NO_SURFACE = -10.0  # m, until the simulator has looked


class RestingVehicle(Vehicle):
    """Its state has the blocks of `SURFACE`, and its geometry has a body named "load"."""

    @abstractmethod
    def rest_on(self, p: Parts, position: Expr, spot: Expr) -> Expr:
        """The motionless state in which the load rests on a surface, and the drone carries only itself.

        Args:
            p: The parameters.
            position: Of the drone, in m. It must be within the cable's reach.
            spot: The point of the surface that the load touches, in m.
        """

    @abstractmethod
    def unloaded_hover(self, p: Parts) -> Expr:
        """The action that holds the drone still while the cable is slack."""
