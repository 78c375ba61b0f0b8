"""For tasks in which the load rests on surfaces."""

import functools

import casadi as ca

from mavp_gym.compiled.jit import Kernel, jit
from mavp_gym.compiled.translate import translate
from mavp_gym.config import EnvConfig
from mavp_gym.errors import ConfigError
from mavp_gym.records import Episode, Settings
from mavp_gym.vehicles.base import Vehicle
from mavp_gym.vehicles.quadrotor import Quadrotor
from mavp_gym.vehicles.resting import RestingVehicle

LEAST_HOVER_ACTION = -0.9  # it leaves some thrust to take away, for descending


@functools.cache
def build_rest_load(kind: type[RestingVehicle]) -> Kernel:
    """`rest_load`, for any vehicle that can set its load down."""
    vehicle = kind()
    params = vehicle.params.symbol("p")
    position = ca.SX.sym("position", 3)
    spot = [ca.SX.sym(name) for name in "xyz"]
    p = vehicle.params.split(params)
    rest_on = translate(
        "rest_on", [params, position, *spot], [vehicle.rest_on(p, position, ca.vertcat(*spot))]
    )
    unloaded_hover = translate("unloaded_hover", [params], [vehicle.unloaded_hover(p)])

    @jit
    def rest_load(episode: Episode, settings: Settings, x: float, y: float, height: float) -> None:
        """Put the load at rest on a surface, with the drone hovering at `episode.start`. Call it in `launch`.

        Args:
            episode: Its `start` must be within the cable's length of the load.
            settings: The batch's.
            x: Of the load, in m.
            y: Of the load, in m.
            height: Of the floor, or of the obstacle's top, in m.
        """
        rest_on(episode.params, episode.start, x, y, height, episode.state)
        # The commands that are still on their way are those of a drone that has been hovering.
        for age in range(len(episode.history)):
            unloaded_hover(episode.params if settings.retrim else settings.params, episode.history[age])

    return rest_load


rest_load = build_rest_load(Quadrotor)


def require_set_down(kind: type[Vehicle], config: EnvConfig) -> None:
    """Raise a ConfigError unless a vehicle of this kind can let its cable go slack with the heaviest load."""
    vehicle = kind()
    if not isinstance(vehicle, RestingVehicle):
        raise ConfigError(f"This task rests the load on surfaces, which {kind.name} cannot. Fly a quadrotor.")
    heaviest = config.vehicle.model_copy(update={"load_mass": config.largest("load_mass")})
    p = vehicle.params.split(ca.SX(vehicle.params.pack(heaviest)))
    if float(ca.mmin(ca.evalf(vehicle.unloaded_hover(p)))) < LEAST_HOVER_ACTION:
        raise ConfigError(
            f"The drone cannot set down a load of {heaviest.load_mass:g} kg. Its thrust can fall below hovering "
            "only as far as it can rise above it, so raise max_thrust or lower load_mass."
        )
