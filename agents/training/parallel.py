"""Training a recipe with several seeds, as jobs for a `Runner`."""

import dataclasses
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from mavp_gym.agents.policies.bundle import PolicyBundle, pack
from mavp_gym.agents.policies.specs import BEST
from mavp_gym.agents.recipes.recipe import Recipe, load_recipe
from mavp_gym.agents.training.run_folder import RunFolder, read_report
from mavp_gym.errors import ConfigError
from mavp_gym.formats.files import write_bytes
from mavp_gym.jobs import Runner, Worker


@dataclasses.dataclass(frozen=True)
class _Run:
    recipe: Recipe
    folder: Path
    remote: bool
    init: PolicyBundle | None = None  # for a remote run


def train_seeds(
    runner: Runner, recipe: Recipe, seeds: Sequence[int], folder: Path, resume: bool = False
) -> Iterator[tuple[Path, dict[str, Any]]]:
    """Train into `folder/seed-N`, and yield each run's folder and report as it ends.

    A remote run is made on its node and brought back when finished, so resuming repeats an unfinished one.
    """
    runs = []
    for seed in seeds:
        own = recipe.model_copy(update={"seed": seed})
        init = pack(own.locate_init(), ()).for_env(own.env) if own.init and runner.remote else None
        run = _Run(own, folder / f"seed-{seed}", runner.remote, init)
        if not resume:
            RunFolder(run.folder).checkpoint.unlink(missing_ok=True)
        elif RunFolder(run.folder).checkpoint.is_file():
            require_same_recipe(run.folder, run.recipe)
            if runner.remote and (report := read_report(run.folder)).get("finished"):
                yield run.folder, report
                continue
        runs.append(run)
    for run, (report, files) in runner.supervise(_supervise, runs):
        last = RunFolder(run.folder).report.name  # it says that all is there
        for name in sorted(files, key=lambda name: name == last):
            write_bytes(run.folder / name, files[name])
        yield run.folder, report


def require_same_recipe(folder: Path, asked: Recipe) -> None:
    """A run may be resumed on another device. One that was made on another machine knows its `init` as a copy."""
    begun = load_recipe(RunFolder(folder).recipe)
    ignored = {"device"}
    if begun.init == BEST:
        ignored.add("init")
    if changed := [key for key, value in asked if key not in ignored and value != getattr(begun, key)]:
        raise ConfigError(f"The run in {folder} began with other settings for {', '.join(changed)}.")


def _supervise(worker: Worker, run: _Run) -> tuple[dict[str, Any], dict[str, bytes]]:
    """If the worker dies, the next one finds its checkpoint."""
    if not run.remote:
        return worker.call(_train, run), {}
    with tempfile.TemporaryDirectory(prefix="mavp-") as scratch:
        report = worker.call(_train, dataclasses.replace(run, folder=Path(scratch)))
        files = filter(Path.is_file, Path(scratch).rglob("*"))
        return report, {file.relative_to(scratch).as_posix(): file.read_bytes() for file in files}


def _train(run: _Run) -> dict[str, Any]:
    from mavp_gym.agents.training.trainer import Trainer

    recipe = run.recipe
    if run.init:
        run.init.unpack()
        recipe = recipe.model_copy(update={"init": BEST})
    if RunFolder(run.folder).checkpoint.is_file():
        return Trainer.resume(run.folder, recipe.device).run()
    return Trainer.start(recipe, run.folder).run()
