"""`mavp fit`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mavp_gym.jobs.warning_log import recorded_warnings
from mavp_gym.scripts import common, log_options

if TYPE_CHECKING:
    from mavp_gym.fitting.prediction import Predictions
    from mavp_gym.fitting.result import Fit

MOST_OMISSIONS = 8  # printed for each log
LOGS_HELP = f"{log_options.LOGS_HELP} For a team, a folder for each flight, with a log for each drone."
DOUBTFUL = "relative", "undetermined"
ERRORS = {  # where {body} is the load, or the drone if the logs have no load
    "{body}_rmse": "model, 0.5 s",
    "constant_velocity_rmse": "constant velocity",
    "{body}_rmse_1s": "model, 1 s",
    "constant_velocity_rmse_1s": "constant velocity",
}


def command(
    logs: Annotated[list[Path], typer.Argument(metavar="LOG...", help=LOGS_HELP)],
    vehicle: Annotated[str, typer.Option(help=f"team, {log_options.VEHICLE_HELP}")] = "crazyflie",
    tests: Annotated[
        list[Path] | None,
        typer.Option(
            "--test", metavar="LOG", help="A log or a team's folder to predict, and not to fit; repeatable."
        ),
    ] = None,
    fixes: log_options.FixOption = None,
    columns: log_options.ColumnsOption = None,
    load_files: log_options.LoadOption = None,
    out: common.OutOption = None,
    overwrite: common.OverwriteOption = False,
    as_json: common.JsonOption = False,
) -> None:
    """Identify a vehicle from flight logs, and save a config, each parameter's uncertainty and a plot."""
    from mavp_gym.fitting.identify import identify
    from mavp_gym.fitting.plot import plot_fit
    from mavp_gym.formats.files import write_text
    from mavp_gym.formats.outputs import claim_folder, draft_of
    from mavp_gym.rendering.plots import save_figure
    from mavp_gym.vehicles.base import find_vehicle

    name = log_options.vehicle_name(vehicle)
    with claim_folder(out, "fit", overwrite) as folder, draft_of(folder) as draft:
        kind = find_vehicle(name, "--vehicle")
        with common.errors.status("Fitting"):
            fit = identify(kind, logs, tests or [], log_options.parse_fixes(fixes), columns, load_files or [])
        results = _results(fit)
        roles = [*(("test", each) for each in fit.tested), *(("fitted", each) for each in fit.fitted)]
        write_text(draft / "vehicle.yaml", fit.to_yaml())
        save_figure(plot_fit(roles), draft / "fit.png")
        common.save_json(draft / "results.json", results)
    config = folder / "vehicle.yaml"
    plot = folder / "fit.png"
    if as_json:
        common.print_json(
            results | {"config": str(config), "plot": str(plot), "warnings": recorded_warnings()}
        )
    else:
        _print(results, fit.fitted[0].recording.has_load)
    common.errors.print(f"Saved in {folder}. Fly it with --config {config}", soft_wrap=True)


def _results(fit: "Fit") -> dict[str, Any]:
    from mavp_gym.fitting.uncertainty import CONFIDENCE

    def of_log(predictions: "Predictions") -> dict[str, Any]:
        recording = predictions.recording
        flight = recording.flight
        drones = [
            {"name": name, "log": log.name, "start": round(start, 4)}
            for name, log, start in zip(flight.drones, flight.logs, flight.starts, strict=True)
        ]
        return {
            "log": recording.name,
            **({"drones": drones} if fit.drones else {}),
            "load_file": flight.logs[0].load_file,
            "load_clock_offset": flight.logs[0].load_clock_offset,
            **predictions.summary(),
            "seconds": round(recording.duration, 3),
            "seconds_used": round(recording.used, 3),
            "left_out": [asdict(each) for each in recording.omissions],
        }

    parameters = {
        name: asdict(each)
        | {"uncertainty": float(f"{max(each.high - each.value, each.value - each.low):.4g}")}
        for name, each in fit.parameters.items()
    }
    team = {"n_drones": fit.n_drones, "drones": [asdict(each) for each in fit.drones]}
    return {
        "vehicle": fit.vehicle,
        **(team if fit.drones else {}),
        "confidence": CONFIDENCE,
        "parameters": parameters,
        "undetermined": [name for name, each in fit.parameters.items() if each.status in DOUBTFUL],
        "fit": [of_log(each) for each in fit.fitted],
        "test": [of_log(each) for each in fit.tested],
    }


def _status(parameter: dict[str, Any]) -> str:
    if parameter["status"] == "relative":
        return f"only relative to {' and '.join(parameter['relative_to'])}"
    if parameter["status"] == "undetermined":
        return "not determined" if parameter["best_fit"] is None else "not determined: the default"
    return parameter["status"]


def _advice(results: dict[str, Any]) -> list[str]:
    """What the user can do about the values that the flights leave open."""
    from mavp_gym.fitting.airframe import MEASURED_BY_HAND

    parameters = results["parameters"]
    notes = []
    if results["undetermined"]:
        notes.append(f"These flights do not determine {', '.join(results['undetermined'])}.")
    for anchors in dict.fromkeys(each["relative_to"] for each in parameters.values() if each["relative_to"]):
        names = ", ".join(name for name, each in parameters.items() if each["relative_to"] == anchors)
        request = "Weigh the drone and pass" if "quad_mass" in anchors else "Pass"
        options = " ".join(f"--fix {name}={'KG' if name == 'quad_mass' else 'VALUE'}" for name in anchors)
        notes.append(f"{request} {options}, which would determine {names}.")
    if assumed := [name for name, each in parameters.items() if each["status"] == "assumed"]:
        notes.append(
            f"The commands are read with the assumed {' and '.join(assumed)}. Pass yours with --fix."
        )
    held = [
        f"{name}={each['value']:g}"
        for name, each in parameters.items()
        if name in (*MEASURED_BY_HAND, "max_thrust") and each["status"] == "held"
    ]
    unseen = [
        name for name in ("thrust_gain", "thrust_time") if parameters.get(name, {}).get("status") == "held"
    ]
    if "thrust_time" in unseen:
        notes.append(f"Without a thrust in the logs, these are the default's: {', '.join(unseen)}.")
    if held:
        notes.append(
            f"Flights cannot show these, so they are defaults: {', '.join(held)}. "
            "Measure yours, and pass them with --fix."
        )
    return notes


def _print(results: dict[str, Any], has_load: bool) -> None:
    rows: list[tuple[Any, ...]] = [
        (name, each["value"], each["low"], each["high"], _status(each))
        for name, each in results["parameters"].items()
        if each["status"] != "held"
    ]
    title = f"{results['vehicle']}, in SI units, with {results['confidence']:.0%} intervals"
    common.print_table(title, ["parameter", "value", "from", "to", ""], rows, "\n".join(_advice(results)))
    if "drones" in results:
        rows = [tuple(each.values()) for each in results["drones"]]
        common.print_table("Each drone's own values", ["drone", "thrust_gain", "cable_length"], rows)

    logs = [(role, log) for role in ("fit", "test") for log in results[role]]
    notes = []
    keys = [key.format(body="load" if has_load else "quad") for key in ERRORS]
    rows = [
        (log["log"], role, log["seconds_used"], *(log[key] and 100 * log[key] for key in keys))
        for role, log in logs
    ]
    for _, log in logs:
        if "drones" in log:
            starts = [
                f"{Path(each['log']).name} is {each['name']}, from {each['start']:+.3f} s"
                for each in log["drones"]
            ]
            notes.append(f"In {log['log']}: {'; '.join(starts)}.")
        if log["load_file"]:
            notes.append(f"{log['load_clock_offset']:+.3f} s was added to the times of {log['load_file']}.")
        spans = log["left_out"]
        notes += [
            f"Left out of {log['log']}: {each['start']:.2f} to {each['end']:.2f} s, {each['reason']}."
            for each in spans[:MOST_OMISSIONS]
        ]
        if len(spans) > MOST_OMISSIONS:
            notes.append(f"results.json lists {len(spans) - MOST_OMISSIONS} more of {log['log']}.")
    title = f"RMS error of the {'load' if has_load else 'drone'}'s predicted position, cm"
    common.print_table(title, ["log", "use", "seconds", *ERRORS.values()], rows, "\n".join(notes))
