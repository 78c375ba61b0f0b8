"""`mavp rehearse`."""

import functools
from typing import Annotated

import typer

from mavp_gym.scripts import common
from mavp_gym.scripts.eval import FIGURES, MAX_EPISODES
from mavp_gym.seeds import BENCHMARK_START
from mavp_gym.warning_log import recorded_warnings

SHOWN = ("success_rate", "unsafe_rate", "timeout_rate", "time_to_goal_median", "roughness_mean")
NOTE = (
    "In parentheses: 95% confidence intervals. The policy flew the same episodes twice: from the environment's "
    "observations, and in a Pilot, from measurements with these faults."
)


def command(
    env: common.EnvOption = "MAVPDelivery-v0",
    policy: Annotated[str, typer.Option(help=common.POLICY_HELP)] = "nmpc",
    episodes: Annotated[int, typer.Option(min=1, max=MAX_EPISODES)] = 100,
    seed: Annotated[
        int, typer.Option(min=0, metavar="N", help="Episode i has seed N + i.")
    ] = BENCHMARK_START,
    config: common.ConfigOption = None,
    assignments: common.SetOption = None,
    rate: Annotated[float, typer.Option(help="Frames of motion capture a second.")] = 100.0,
    drop: Annotated[float, typer.Option(help="The share of readings that are lost.")] = 0.05,
    jitter: Annotated[float, typer.Option(help="Seconds of timestamp error, and of random delay.")] = 0.01,
    latency: Annotated[float, typer.Option(help="Seconds that every frame takes to arrive.")] = 0.0,
    outliers: Annotated[float, typer.Option(help="The share of positions that are 5 to 50 cm off.")] = 0.0,
    blackout: Annotated[
        tuple[float, float],
        typer.Option(metavar="FROM TO", help="Seconds between which nothing is measured."),
    ] = (0.0, 0.0),
    as_json: common.JsonOption = False,
) -> None:
    """Fly a Pilot from faulty raw measurements, beside the same policy in the plain simulator."""
    from mavp_gym import schema
    from mavp_gym.agents.loading import load_seeded
    from mavp_gym.evaluation import run_episodes, summarise
    from mavp_gym.leaderboard.tables import Column
    from mavp_gym.pilot import Pilot, rehearse
    from mavp_gym.pilot.rehearsal import Faults

    given = {"rate": rate, "drop": drop, "jitter": jitter, "latency": latency, "outliers": outliers}
    faults = schema.check(Faults, given | {"blackout": blackout}, "options").model_dump()
    base, seeds = common.make_env(env, config, assignments), range(seed, seed + episodes)
    with common.divert_stdout():
        loaded = load_seeded(policy, base, "realtime")
        pilot = Pilot(base, loaded)
        with common.progress_bar() as bar:
            advance = functools.partial(bar.advance, bar.add_task(policy, total=2 * episodes))
            summaries = {
                "simulator": summarise(run_episodes(base, loaded, seeds, advance)) | {"stale_rate": 0.0},
                "pilot": rehearse(base, pilot, seeds, advance, **faults),
            }
    if as_json:
        setting = {"env": env, "policy": policy, "seed": seed, "faults": faults}
        common.print_json(setting | summaries | {"warnings": recorded_warnings()})
        return
    columns = [Column(*figure) for figure in FIGURES if figure[1] in SHOWN]
    columns.append(Column("hovering on stale data %", "stale_rate", 100, 1))
    rows = [[column.heading, *map(column.cell, summaries.values())] for column in columns]
    common.print_table(f"{env}: {policy}, {episodes} episodes from seed {seed}", ["", *summaries], rows, NOTE)
