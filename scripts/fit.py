"""`mavp fit`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mavp_gym.errors import ConfigError
from mavp_gym.scripts import common
from mavp_gym.warning_log import recorded_warnings

if TYPE_CHECKING:
    from mavp_gym.fitting.identify import Fit
    from mavp_gym.fitting.prediction import Predictions

MOST_OMISSIONS = 8  # printed for each log
STATUSES = {"relative": "only relative to quad_mass", "undetermined": "not determined"}
ERRORS = {
    "load_rmse": "model, 0.5 s",
    "constant_velocity_rmse": "constant velocity",
    "load_rmse_1s": "model, 1 s",
    "constant_velocity_rmse_1s": "constant velocity",
}


def command(
    logs: Annotated[
        list[Path], typer.Argument(metavar="LOG...", help="Crazyflie SD-card logs, or CSV files.")
    ],
    vehicle: Annotated[
        str, typer.Option(help="crazyflie, bebop, or module:name for one of your own.")
    ] = "crazyflie",
    tests: Annotated[
        list[Path] | None,
        typer.Option("--test", metavar="LOG", help="A log to predict, and not to fit; repeatable."),
    ] = None,
    fixes: Annotated[
        list[str] | None,
        typer.Option(
            "--fix", metavar="NAME=VALUE", help="A parameter that you know, in SI units; repeatable."
        ),
    ] = None,
    out: common.OutOption = None,
    overwrite: common.OverwriteOption = False,
    as_json: common.JsonOption = False,
) -> None:
    """Identify a vehicle from flight logs, and save a config, each parameter's uncertainty and a plot."""
    from mavp_gym.files import output_folder, require_free_folder, write_text
    from mavp_gym.fitting.identify import identify
    from mavp_gym.fitting.plot import plot_fit
    from mavp_gym.registry import import_module
    from mavp_gym.rendering.plots import save_figure
    from mavp_gym.vehicles.base import find_vehicle

    module, _, name = vehicle.strip().rpartition(":")
    if module:
        import_module(module)
    require_free_folder(out, overwrite)
    with common.errors.status("Fitting"):
        fit = identify(find_vehicle(name.lower(), "--vehicle"), logs, tests or [], _parse_fixes(fixes or []))
    figure = plot_fit([*(("test", each) for each in fit.tested), *(("fitted", each) for each in fit.fitted)])
    folder = output_folder(out, "fit", overwrite)
    results, config, plot = _results(fit), folder / "vehicle.yaml", folder / "fit.png"
    write_text(config, fit.to_yaml())
    save_figure(figure, plot)
    common.save_json(folder / "results.json", results)
    if as_json:
        common.print_json(
            results | {"config": str(config), "plot": str(plot), "warnings": recorded_warnings()}
        )
    else:
        _print(results)
    common.errors.print(f"Saved in {folder}. Fly it with --config {config}", soft_wrap=True)


def _parse_fixes(assignments: list[str]) -> dict[str, Any]:
    """`vehicle.quad_mass`, as `--set` has it, is `quad_mass` too."""
    from mavp_gym.schema import parse_assignments

    fixed = parse_assignments(assignments)
    nested = fixed.pop("vehicle", {})
    if not isinstance(nested, dict):
        raise ConfigError("--fix takes a parameter, such as quad_mass=0.032. --vehicle chooses the vehicle.")
    return nested | fixed


def _results(fit: "Fit") -> dict[str, Any]:
    from mavp_gym.fitting.uncertainty import CONFIDENCE

    def of_log(predictions: "Predictions") -> dict[str, Any]:
        recording = predictions.recording
        return {
            "log": recording.name,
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
    return {
        "vehicle": fit.vehicle,
        "confidence": CONFIDENCE,
        "parameters": parameters,
        "undetermined": [name for name, each in fit.parameters.items() if each.status in STATUSES],
        "fit": [of_log(each) for each in fit.fitted],
        "test": [of_log(each) for each in fit.tested],
    }


def _print(results: dict[str, Any]) -> None:
    parameters, notes = results["parameters"], []
    rows: list[tuple[Any, ...]] = [
        (name, each["value"], each["low"], each["high"], STATUSES.get(each["status"], each["status"]))
        for name, each in parameters.items()
        if each["status"] != "held"
    ]
    if results["undetermined"]:
        notes.append(f"These flights do not determine {', '.join(results['undetermined'])}.")
    if relative := [name for name, each in parameters.items() if each["status"] == "relative"]:
        notes.append(
            f"Weigh the drone and pass --fix quad_mass=KG, which would determine {', '.join(relative)}."
        )
    if assumed := [name for name, each in parameters.items() if each["status"] == "assumed"]:
        notes.append(
            f"Actions from -1 to 1 are read with the assumed {' and '.join(assumed)}. Pass yours with --fix."
        )
    title = f"{results['vehicle']}, in SI units, with {results['confidence']:.0%} intervals"
    common.print_table(title, ["parameter", "value", "from", "to", ""], rows, "\n".join(notes))

    logs, notes = [(role, log) for role in ("fit", "test") for log in results[role]], []
    rows = [
        (log["log"], role, log["seconds_used"], *(log[key] and 100 * log[key] for key in ERRORS))
        for role, log in logs
    ]
    for _, log in logs:
        spans = log["left_out"]
        notes += [
            f"Left out of {log['log']}: {each['start']:.2f} to {each['end']:.2f} s, {each['reason']}."
            for each in spans[:MOST_OMISSIONS]
        ]
        if len(spans) > MOST_OMISSIONS:
            notes.append(f"results.json lists {len(spans) - MOST_OMISSIONS} more of {log['log']}.")
    title = "RMS error of the load's predicted position, cm"
    common.print_table(title, ["log", "use", "seconds", *ERRORS.values()], rows, "\n".join(notes))
