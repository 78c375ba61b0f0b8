"""`mavp replay`."""

import json
import math
from typing import Annotated

import typer

from mavp_gym.jobs.warning_log import recorded_warnings
from mavp_gym.scripts import common, log_options

FIGURES = (  # the heading, the result's key and a factor
    ("commands", "commands", 1),
    ("all finite", "finite", 1),
    ("not flying", "hovers", 1),
    ("outliers", "outliers", 1),
    ("timestamp error ms", "jitter", 1e3),
    ("heading error deg", "heading_error", 180 / math.pi),
    ("load error mm", "load_rmse", 1e3),
    ("at the pilot's velocity mm", "own_velocity_rmse", 1e3),
    ("on the best line mm", "constant_velocity_rmse", 1e3),
)
NOTE = (
    "Errors are root mean squares of the load's position, predicted 0.1 s ahead: by the pilot's model, at its "
    "estimated velocity, and on a line through the last readings."
)


def command(
    logs: log_options.LogsArgument,
    env: common.EnvOption = "MAVPDeliveryCrazyflie-v0",
    policy: Annotated[str, typer.Option(help=common.POLICY_HELP)] = "nmpc",
    config: common.ConfigOption = None,
    assignments: common.SetOption = None,
    vehicle: Annotated[str | None, typer.Option(help=log_options.VEHICLE_HELP)] = None,
    fixes: log_options.FixOption = None,
    columns: log_options.ColumnsOption = None,
    load_files: log_options.LoadOption = None,
    as_json: common.JsonOption = False,
) -> None:
    """Run a Pilot on recorded flights, and say how well it follows them."""
    from mavp_gym.agents.policies.loading import load_seeded
    from mavp_gym.logs import with_load_files
    from mavp_gym.pilot import Pilot, replay
    from mavp_gym.pilot.assumptions import in_the_field

    files = with_load_files(logs, load_files or [])
    fixed = log_options.parse_fixes(fixes)
    full_thrust = fixed.pop("full_thrust", None)
    assignments = [*(assignments or [])]
    assignments += [
        f"{'' if name == 'lag' else 'vehicle.'}{name}={json.dumps(each)}" for name, each in fixed.items()
    ]
    if vehicle:
        assignments.append(f"vehicle_type={log_options.vehicle_name(vehicle)}")
    base = in_the_field(common.make_env(env, config, assignments))
    with common.divert_stdout():
        pilot = Pilot(base, load_seeded(policy, base, "realtime"))
        results = [
            {"log": str(log), **replay(pilot, log, columns, second, full_thrust)} for log, second in files
        ]
    if as_json:
        common.print_json([each | {"warnings": recorded_warnings()} for each in results])
        return
    rows = [
        [heading, *(each[key] if factor == 1 else factor * each[key] for each in results)]
        for heading, key, factor in FIGURES
    ]
    failures = [f"{each['log']}: {each['failure']}" for each in results if each["failure"]]
    common.print_table(
        f"{env}: {policy}", ["", *(log.name for log in logs)], rows, " ".join([*failures, NOTE])
    )
