"""`mavp collect`: demonstrations as a Minari data set."""

import functools
import re
from pathlib import Path
from typing import Annotated

import typer

from mavp_gym.scripts import common
from mavp_gym.scripts.common import Solver


def command(
    env_id: common.EnvOption = "MAVPHumans-v0",
    policy: Annotated[str, typer.Option(help="Who flies: an expert, or any other policy.")] = "nmpc",
    episodes: Annotated[int, typer.Option(min=1, max=10**6, help="How many to record.")] = 100,
    seed: Annotated[int, typer.Option(min=0, help="Decides the episodes, all from the training range.")] = 0,
    dataset_id: Annotated[
        str | None, typer.Option(help="Minari's name for it; by default mavp/ENV/POLICY-v0.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The data set's folder; by default where Minari looks for its id.")
    ] = None,
    solver: common.SolverOption = Solver.realtime,
    config: common.ConfigOption = None,
    assignments: common.SetOption = None,
    workers: common.WorkersOption = None,
    ray: common.RayOption = None,
    attachments: common.AttachOption = None,
    overwrite: common.OverwriteOption = False,
    as_json: common.JsonOption = False,
) -> None:
    """Record demonstrations as a Minari data set."""
    from mavp_gym.agents.datasets.collecting import demonstrations
    from mavp_gym.agents.datasets.demonstrations import dataset_root, fly_demonstrations, store
    from mavp_gym.agents.policies.bundle import pack
    from mavp_gym.agents.policies.loading import load_seeded
    from mavp_gym.experts.registry import expert_names
    from mavp_gym.jobs import open_runner
    from mavp_gym.registry import bare_id
    from mavp_gym.sim.seeds import training_seeds

    env = common.make_env(env_id, config, assignments)
    seeds = training_seeds(seed, episodes)
    with common.divert_stdout():
        loaded = load_seeded(policy, env, solver.value)
    task = re.sub(r"^MAVP|-v\d+$", "", bare_id(env_id))
    dataset_id = dataset_id or f"mavp/{_slug(task)}/{_slug(Path(policy).stem)}-v0"
    path = out or dataset_root() / dataset_id
    with common.divert_stdout(), common.progress_bar() as progress:
        advance = functools.partial(progress.advance, progress.add_task("episodes", total=episodes))
        if workers or ray:
            bundle = pack(policy, expert_names(env.task.name), attachments or ())
            with open_runner(workers, ray) as runner:
                flown = demonstrations(runner, env, bundle, solver.value, seeds)
                summary = store(env, flown, path, dataset_id, policy, overwrite, advance)
        else:
            summary = store(
                env, fly_demonstrations(env, loaded, seeds), path, dataset_id, policy, overwrite, advance
            )
    if as_json:
        common.print_json(summary)
        return
    row = [episodes, summary["steps"], f"{summary['success_rate']:.1%}", summary["failed_solves"]]
    common.print_table(
        dataset_id, ["episodes", "steps", "success", "failed solves"], [row], f"Written to {path}"
    )


def _slug(name: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-").rjust(2, "_")
