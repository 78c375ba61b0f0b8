"""`mavp train`: run a recipe, or resume one."""

import contextlib
import re
import shlex
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from mavp_gym.errors import ConfigError
from mavp_gym.scripts import common


def command(
    context: typer.Context,
    recipe: Annotated[
        str | None,
        typer.Argument(help="A YAML file or a shipped recipe's name; with --resume, a run folder."),
    ] = None,
    out: common.OutOption = None,
    env: Annotated[str | None, typer.Option(help="Train for this environment, not the recipe's.")] = None,
    seed: Annotated[int | None, typer.Option(help="The training seed, instead of the recipe's.")] = None,
    seeds: Annotated[
        str | None, typer.Option(metavar="0,1,2", help="Train a run for each, into OUT/seed-N.")
    ] = None,
    workers: common.WorkersOption = None,
    ray: common.RayOption = None,
    device: Annotated[str | None, typer.Option(help="For torch: cpu, cuda, cuda:1, mps or auto.")] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Override a recipe key, such as ppo.steps=1e6."),
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Continue from the last checkpoint.")] = False,
    overwrite: common.OverwriteOption = False,
    as_json: common.JsonOption = False,
) -> None:
    """Train a policy by imitation, reinforcement learning or both."""
    from mavp_gym.agents.extras import require_training
    from mavp_gym.agents.recipes.recipe import load_recipe
    from mavp_gym.agents.training.run_folder import RunFolder
    from mavp_gym.formats import schema
    from mavp_gym.formats.outputs import claim_folder

    require_training("torch", "stable_baselines3", "onnx", "onnxscript", "tensorboard")
    given = {key: value for key, value in {"env": env, "seed": seed}.items() if value is not None}
    overrides = schema.combine(schema.parse_assignments(assignments or []), given)
    on_device = schema.combine(overrides, {"device": device} if device else {})
    if seeds is not None:
        if recipe is None or seed is not None or (resume and (overwrite or out is None)):
            raise ConfigError(
                "--seeds needs a recipe and no --seed; with --resume, also --out and no --overwrite."
            )
        settings = load_recipe(recipe, on_device)
        chosen = _parse_seeds(seeds)
        folder = context.with_resource(claim_folder(out, Path(recipe).stem, overwrite or resume))
        _require_one_recipe(folder, settings, chosen)
        for each in chosen:  # one of them may be resumed by itself
            own = context.with_resource(claim_folder(folder / f"seed-{each}", overwrite=True))
            if not (overwrite or resume):
                context.call_on_close(RunFolder(own).clear_unless_resumable)
        if not (resume or ray):  # a cluster's nodes may have devices and data sets that this machine lacks
            from mavp_gym.agents.training.trainer import Trainer

            Trainer.prepare(settings.model_copy(update={"seed": chosen[0]}))
        _train_seeds(settings, chosen, folder, resume, workers, ray, as_json)
        return
    if workers or ray:
        raise ConfigError("--workers and --ray spread training seeds. Give those too, as in --seeds 0,1,2.")
    if resume:
        folder = _folder_to_resume(recipe, out, overrides, overwrite)
        context.with_resource(claim_folder(folder, overwrite=True))
    elif recipe is None:
        names = ", ".join(sorted(file.stem for file in schema.shipped("training").glob("*.yaml")))
        raise ConfigError(f"Give a recipe: a YAML file, or one of {names}.")
    else:
        settings = load_recipe(recipe, on_device)
        folder = context.with_resource(claim_folder(out, Path(recipe).stem, overwrite))
        if not overwrite:
            context.call_on_close(RunFolder(folder).clear_unless_resumable)

    from mavp_gym.agents.training.trainer import Trainer

    trainer = Trainer.resume(folder, device) if resume else Trainer.start(settings, folder)
    report = _run(trainer) | {"folder": str(trainer.folder.path), "policy": str(trainer.folder.best)}
    if as_json:
        common.print_json(report)
    else:
        _print_summary(report)


def _parse_seeds(text: str) -> list[int]:
    if not re.fullmatch(r"\s*\d{1,9}(\s*,\s*\d{1,9})*\s*", text):
        raise ConfigError(
            f"--seeds takes whole numbers with commas between them, such as 0,1,2, not {text!r}."
        )
    return sorted({int(part) for part in text.split(",")})


def _require_one_recipe(folder: Path, settings: Any, seeds: list[int]) -> None:
    """All runs in a folder are scored as one method, so those that stay there must be of this recipe."""
    from mavp_gym.agents.training.parallel import require_same_recipe

    for saved in folder.glob("seed-*/recipe.yaml"):
        number = saved.parent.name.removeprefix("seed-")
        if number.isdecimal() and int(number) not in seeds:
            try:
                require_same_recipe(saved.parent, settings.model_copy(update={"seed": int(number)}))
            except ConfigError as error:
                raise ConfigError(f"{error} Remove it, or choose another --out.") from None


def _train_seeds(
    settings: Any,
    seeds: list[int],
    folder: Path,
    resume: bool,
    workers: int | None,
    ray: str | None,
    as_json: bool,
) -> None:
    from mavp_gym.agents.policies.specs import BEST
    from mavp_gym.agents.training.parallel import train_seeds
    from mavp_gym.jobs import open_runner

    reports = []
    with open_runner(workers, ray) as runner, common.progress_bar() as progress:
        bar = progress.add_task("runs", total=len(seeds))
        for path, report in train_seeds(runner, settings, seeds, folder, resume):
            reports.append(report | {"folder": str(path), "policy": str(path / BEST)})
            progress.advance(bar)
    reports.sort(key=lambda report: report["seed"])
    if as_json:
        common.print_json(reports)
    else:
        for report in reports:
            _print_summary(report)


def _folder_to_resume(
    recipe: str | None, out: Path | None, overrides: dict[str, Any], overwrite: bool
) -> Path:
    """Either `mavp train RUN --resume`, or the first command again with `--resume` added."""
    from mavp_gym.agents.recipes.recipe import load_recipe
    from mavp_gym.agents.training.parallel import require_same_recipe

    if overwrite:
        raise ConfigError("--resume continues a run and --overwrite replaces it. Give only one of them.")
    if recipe is not None and Path(recipe).is_dir() and out is None:
        out = Path(recipe)
        recipe = None
    if out is None:
        raise ConfigError("Say which run to resume: mavp train RUN_FOLDER --resume.")
    if (saved := out / "recipe.yaml").is_file():
        require_same_recipe(out, load_recipe(recipe or saved, overrides))
    return out


def _run(trainer: Any) -> dict[str, Any]:
    bars: dict[str, Any] = {}
    shown = None

    def show(phase: str, learner: Any, latest: dict[str, Any] | None) -> None:
        nonlocal shown
        if phase not in bars:
            bars[phase] = progress.add_task(phase, total=learner.total)
        label = f"{phase} {learner.unit}"
        if latest:
            label += f", success {latest['success_rate']:.1%}"
        progress.update(bars[phase], completed=learner.done, description=label)
        if latest is not shown and not common.errors.is_terminal:  # where a bar is drawn only at the end
            common.errors.print(f"{learner.done}/{learner.total} {label}, {trainer.log.seconds:.0f} s")
        shown = latest

    try:
        with _write_errors_once(), common.progress_bar() as progress:
            if trainer.learners:
                show(trainer.phase, trainer.learners[0], None)
            return trainer.run(show)
    except KeyboardInterrupt:
        again = f"mavp train {shlex.quote(str(trainer.folder.path))} --resume"
        common.errors.print(f"Interrupted. Continue from the last checkpoint with: {again}", soft_wrap=True)
        raise typer.Exit(130) from None


@contextlib.contextmanager
def _write_errors_once() -> Iterator[None]:
    """TensorBoard's thread prints a traceback when the disk is full, and then hands the same error to the trainer."""
    usual = threading.excepthook

    def hook(failure: threading.ExceptHookArgs) -> None:
        if not isinstance(failure.exc_value, OSError):
            usual(failure)

    threading.excepthook = hook
    try:
        yield
    finally:
        threading.excepthook = usual


def _print_summary(report: dict[str, Any]) -> None:
    rows = [
        [
            name,
            row["phase"],
            f"{row['success_rate']:.1%}",
            f"{row['unsafe_rate']:.1%}" if "unsafe_rate" in row else None,  # runs of 0.1.0 did not record it
            row["time_to_goal"],
        ]
        for name, row in (("best", report["best"]), ("last", report["history"][-1]))
    ]
    common.print_table(
        f"{report['env']}, on validation seeds",
        ["policy", "phase", "success", "unsafe", "time to goal (s)"],
        rows,
        f"Trained in {report['seconds']:.0f} s ({report['cpu_seconds']:.0f} s of CPU). "
        f"The best policy is {report['policy']}",
    )
