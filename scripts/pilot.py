"""`mavp pilot`."""

import contextlib
import dataclasses
import logging
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mavp_gym.errors import ConfigError
from mavp_gym.scripts import common

if TYPE_CHECKING:
    from mavp_gym.pilot import Link, Pilot

SIMULATED = "simulated"
LINK_HELP = (
    "PX4 at udpin:HOST:PORT, udpout:HOST:PORT, tcp:HOST:PORT or serial:DEVICE:BAUD; a Crazyflie at radio://...; "
    f"or `{SIMULATED}`, for a simulated PX4 drone with its own motion capture."
)
MOCAP_HELP = (
    "vicon:HOST, optitrack:HOST, qualisys:HOST or vrpn:HOST; or udp:HOST:PORT, to listen there for JSON."
)
PASSED = "The dry run has passed, and nothing was armed."


def command(
    link: Annotated[str, typer.Option(metavar="ADDRESS", help=LINK_HELP)],
    mocap: Annotated[str | None, typer.Option(metavar="SOURCE", help=MOCAP_HELP)] = None,
    env: common.EnvOption = "MAVPCourier-v0",
    policy: Annotated[str, typer.Option(help=common.POLICY_HELP)] = "nmpc",
    config: common.ConfigOption = None,
    assignments: common.SetOption = None,
    arm: Annotated[bool, typer.Option("--arm", help="Fly: arm, take off, do the task and land.")] = False,
    handover: Annotated[
        bool, typer.Option("--handover", help="Fly between a safety pilot's take-off and landing. PX4 only.")
    ] = False,
    dry_run: Annotated[
        bool,
        typer.Option(
            "--dry-run", help="Only check, even with --arm or --handover. It is the default without."
        ),
    ] = False,
    drone: Annotated[str, typer.Option(metavar="NAME", help="The drone's rigid body.")] = "drone",
    load: Annotated[str, typer.Option(metavar="NAME", help="The load's rigid body.")] = "load",
    ignore: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A rigid body that is not a person; repeatable.")
    ] = None,
    radius: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=METRES", help="A person's own radius, in Courier; repeatable."),
    ] = None,
    origin: Annotated[
        tuple[float, float, float],
        typer.Option(metavar="X Y Z", help="The middle of the floor, in the motion capture's metres."),
    ] = (0.0, 0.0, 0.0),
    send_poses: Annotated[bool, typer.Option(help="Pass the motion capture on to PX4's estimator.")] = True,
    full_thrust: Annotated[
        float | None, typer.Option(help="Newtons of a Crazyflie's four motors, if its firmware is not stock.")
    ] = None,
    height: Annotated[float | None, typer.Option(help="Metres of the take-off, outside Courier.")] = None,
    patience: Annotated[
        float, typer.Option(help="Seconds of the fallback, after which the flight ends.")
    ] = 2.0,
    seed: Annotated[
        int | None,
        typer.Option(min=0, help="Take the goal and the scene from this episode, and not from the config."),
    ] = None,
    as_json: common.JsonOption = False,
) -> None:
    """Check a real drone and its motion capture, and with --arm or --handover fly it. It has not flown one yet."""
    import mavp_gym.pilot as flying
    from mavp_gym.pilot.assumptions import in_the_field
    from mavp_gym.pilot.links.crazyflie import CrazyflieLink

    is_crazyflie = "://" in link
    is_dry = dry_run or not (arm or handover)
    uses_safety_pilot = handover or not (arm or is_crazyflie or height is not None)
    bodies: dict[str, Any] = {"drone": drone, "load": load, "ignore": ignore or [], "origin": origin}
    has_own_bodies = bodies != {"drone": "drone", "load": "load", "ignore": [], "origin": (0, 0, 0)}
    _refuse(
        {
            "Give --arm or --handover, and not both.": arm and handover,
            "--height has no effect when a safety pilot takes off.": handover and height is not None,
            "A Crazyflie has no safety pilot, so fly it with --arm.": is_crazyflie and handover,
            "A Crazyflie always needs the poses of the motion capture.": is_crazyflie and not send_poses,
            "--full-thrust is a Crazyflie's. For PX4 it is vehicle.max_thrust.": full_thrust is not None
            and not is_crazyflie,
            f"Say where the readings come from, with --mocap. It is {MOCAP_HELP}": not mocap
            and link != SIMULATED,
            "The simulated drone has its own motion capture, so give no options for one.": link == SIMULATED
            and bool(mocap or radius or has_own_bodies),
        }
    )
    radii = _parse_radii(radius or [])
    base = in_the_field(common.make_env(env, config, assignments))
    if is_crazyflie:
        full_thrust = CrazyflieLink.STOCK_THRUST if full_thrust is None else full_thrust
        max_thrust = CrazyflieLink.thrust_limit(full_thrust)
    else:
        from mavp_gym.pilot.links.px4 import full_thrust_of

        full_thrust = max_thrust = full_thrust_of(base.config)

    with common.divert_stdout(), show_log("mavp_gym.pilot"), contextlib.ExitStack() as stack:
        pilot = flying.Pilot(base, policy, max_thrust=max_thrust)
        if link == SIMULATED:
            connection = stack.enter_context(
                _simulate(base, pilot, seed or 0, handover and not is_dry, send_poses)
            )
        else:
            _set_scene(pilot, seed)
            for name, metres in radii.items():
                pilot.set_radius(name, metres)
            connection = stack.enter_context(_connect(link, full_thrust, send_poses))
            stack.enter_context(flying.listen(pilot, connection, str(mocap), **bodies))
        if is_dry:
            flying.dry_run(pilot, connection, height, uses_safety_pilot)
            outcome = flying.Outcome(False, False, PASSED)
        elif handover:
            outcome = flying.take_over(pilot, connection, patience)
        else:
            outcome = flying.fly(pilot, connection, height, patience)
    if as_json:
        common.print_json({"dry_run": is_dry} | dataclasses.asdict(outcome))
    else:
        print(outcome.reason)
    if not (is_dry or outcome.arrived):
        raise typer.Exit(1)


@contextlib.contextmanager
def show_log(name: str) -> Iterator[None]:
    """What this logger reports goes to stderr meanwhile."""
    logger = logging.getLogger(name)
    handler = logging.StreamHandler()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


def _refuse(mistakes: dict[str, bool]) -> None:
    for message, is_made in mistakes.items():
        if is_made:
            raise ConfigError(message)


def _parse_radii(given: list[str]) -> dict[str, float]:
    radii = {}
    for each in given:
        name, _, metres = each.rpartition("=")
        try:
            radii[name] = float(metres)
        except ValueError:
            name = ""
        if not name:
            raise ConfigError(f"--radius is {each!r:.80}, and must be NAME=METRES.")
    return radii


def _set_scene(pilot: "Pilot", seed: int | None) -> None:
    """A real room is not drawn at random, so a seed is used only if it is given."""
    if seed is not None:
        pilot.reset(seed)
        return
    goal = getattr(pilot.config, "goal", None)
    if not pilot.has_goal and goal is not None and goal.low == goal.high and not pilot.site.load_may_rest:
        pilot.set_goal(goal.low)
    if not pilot.has_goal:
        raise ConfigError(
            "The config does not describe one flight in your room. Give it a `goal` of one point, and for Courier a "
            "`start` too. To fly the scene of an episode instead, give --seed."
        )


@contextlib.contextmanager
def _connect(address: str, full_thrust: float, send_poses: bool) -> Iterator["Link"]:
    if "://" in address:
        from mavp_gym.pilot.links.crazyflie import connect

        with connect(address, full_thrust) as crazyflie:
            yield crazyflie
    else:
        from mavp_gym.pilot.links.px4 import PX4Link

        with PX4Link(address, full_thrust, send_poses) as px4:
            yield px4


@contextlib.contextmanager
def _simulate(env: Any, pilot: "Pilot", seed: int, safety_pilot: bool, send_poses: bool) -> Iterator["Link"]:
    from mavp_gym.pilot.simulated.autopilot import Setup
    from mavp_gym.pilot.simulated.lab import SimulatedLab
    from mavp_gym.pilot.simulated.mocap import Faults

    with SimulatedLab(env, pilot, seed, Setup(safety_pilot=safety_pilot), Faults(), send_poses) as lab:
        yield lab.link
