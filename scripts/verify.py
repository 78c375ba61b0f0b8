"""`mavp verify`."""

from pathlib import Path
from typing import Annotated

import typer

from mavp_gym.scripts import common


def command(
    places: Annotated[
        list[Path], typer.Argument(metavar="RESULT...", help="Result files, or one entry's folder.")
    ],
    policy: Annotated[str, typer.Option(help=f"What the result claims to have flown. {common.POLICY_HELP}")],
    attachments: common.AttachOption = None,
    suite: Annotated[
        str | None,
        typer.Option(help="The YAML file of the suite that was flown, unless it is a shipped one."),
    ] = None,
    episodes: Annotated[int, typer.Option(min=1, help="How many of each result to fly again.")] = 20,
    workers: common.WorkersOption = None,
    as_json: common.JsonOption = False,
) -> None:
    """Check leaderboard results by flying a sample of their episodes again. The status is 1 if one fails."""
    from mavp_gym.jobs import open_runner

    verdicts = []
    with open_runner(workers) as runner:
        from mavp_gym.leaderboard.entries import make_entries
        from mavp_gym.leaderboard.results import read_result, result_paths
        from mavp_gym.leaderboard.suite import load_suite
        from mavp_gym.leaderboard.verification import has_hash, verify

        own = load_suite(suite) if suite else None
        if own:
            own.cases()  # imports the modules of its tasks, which a result may not ask for itself
        results = {path: read_result(path, edited_ok=True) for path in result_paths(places)}
        runs = make_entries(
            [policy], ["entry"], [result.case() for result in results.values()], attachments or ()
        )
        for path, result in results.items():
            bundle = next((each.bundle for each in runs if has_hash(each.bundle, result)), runs[0].bundle)
            verdict = verify(runner, result, bundle, episodes, own)
            verdicts.append({"result": path, "verified": not verdict.problems, **vars(verdict)})
            if not as_json:
                machine = "this machine" if verdict.same_machine else "another machine"
                agreed = f"{verdict.flown - verdict.differing} of {verdict.flown} episodes agree"
                passed = f"verified. {agreed}, sampled from {len(result.seeds)} flown on {machine}."
                text = f"FAILED: {'; '.join(verdict.problems)}." if verdict.problems else passed
                common.output.print(f"{path}: {text}", soft_wrap=True)
    if as_json:
        common.print_json(verdicts)
    if not all(verdict["verified"] for verdict in verdicts):
        raise typer.Exit(1)
