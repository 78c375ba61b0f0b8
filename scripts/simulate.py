"""`mavp simulate`."""

import contextlib
import time
from typing import Annotated

import typer

from mavp_gym.scripts import common
from mavp_gym.scripts.pilot import show_log

FAULT_HELP = (
    "lost-link, lost-heartbeat or takeover, in flight; or refused-mode, refused-arming, no-transmitter, no-fusion "
    "or weak-thrust."
)


def command(
    port: Annotated[
        int, typer.Option(min=1, max=65535, help="Of 127.0.0.1, at which it listens for MAVLink.")
    ],
    mocap_port: Annotated[
        int, typer.Option(min=1, max=65535, help="Of 127.0.0.1, to which it sends the poses.")
    ],
    env: common.EnvOption = "MAVPCourier-v0",
    config: common.ConfigOption = None,
    assignments: common.SetOption = None,
    seed: Annotated[int, typer.Option(min=0, help="Of the episode.")] = 0,
    handover: Annotated[
        bool,
        typer.Option("--handover", help="Begin in the air, with a safety pilot who hands the drone over."),
    ] = False,
    fault: Annotated[str | None, typer.Option(help=FAULT_HELP)] = None,
    onset: Annotated[
        float, typer.Option(help="Seconds into the policy's flight at which a fault begins.")
    ] = 2.0,
) -> None:
    """Run a simulated PX4 drone in real time, for `mavp pilot` to connect to. It ends after one flight."""
    from mavp_gym.evaluation.records import outcome_of
    from mavp_gym.formats import schema
    from mavp_gym.pilot.assumptions import in_the_field
    from mavp_gym.pilot.simulated.autopilot import Setup
    from mavp_gym.pilot.simulated.mocap import Faults
    from mavp_gym.pilot.simulated.vehicle import LOOPBACK, SimulatedVehicle

    setup = schema.check(Setup, {"safety_pilot": handover, "fault": fault, "onset": onset}, "options")
    if port == mocap_port:
        raise ValueError("--port and --mocap-port must differ.")
    base = in_the_field(common.make_env(env, config, assignments))
    vehicle = SimulatedVehicle(base, seed, setup, Faults(), port, mocap_port)
    with contextlib.closing(vehicle), show_log("mavp_gym.pilot"):
        vehicle.step()  # which loads its kernel
        options = f"--link udpout:{LOOPBACK}:{port} --mocap udp:{LOOPBACK}:{mocap_port} --seed {seed}"
        common.errors.print(
            f"Ready. Give `mavp pilot` the same --env and --config, and {options}", soft_wrap=True
        )
        due = time.monotonic()
        while not vehicle.is_finished:
            due = max(due + base.config.control_period, time.monotonic())
            time.sleep(max(due - time.monotonic(), 0.0))
            vehicle.step()
    vehicle.drone.end()
    print(outcome_of(vehicle.drone.record[0]) if vehicle.drone.has_begun else "The policy did not fly.")
