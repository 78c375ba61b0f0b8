"""`mavp rehearse`."""

import functools
from typing import Annotated, Any

import typer

from mavp_gym.jobs.warning_log import recorded_warnings
from mavp_gym.scripts import common
from mavp_gym.scripts.eval import FIGURES, MAX_EPISODES
from mavp_gym.sim.seeds import BENCHMARK_START

SHOWN = ("success_rate", "unsafe_rate", "timeout_rate", "time_to_goal_median", "roughness_mean")
RATES = {
    "refused_rate": "refused to begin %",
    "alarm_rate": "left to the fallback %",
    "stale_rate": "commands on stale data %",
}
NOTE = (
    "In parentheses: 95% confidence intervals. The policy flew the same episodes from the environment's "
    "observations, and in a Pilot from measurements with these faults."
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
    mistake: Annotated[
        str | None, typer.Option(help="A mistake in the set-up, such as y-up, heading or person-hidden.")
    ] = None,
    size: Annotated[
        float | None, typer.Option(help="Degrees of a wrong heading or yaw, or the factor of a wrong scale.")
    ] = None,
    onset: Annotated[float, typer.Option(help="Seconds into the flight at which the mistake begins.")] = 0.0,
    clock_step: Annotated[
        float, typer.Option(help="Seconds by which the clock is set back at the onset.")
    ] = 0.0,
    patience: Annotated[
        float | None,
        typer.Option(help="End a flight after so many seconds of the fallback, as a landing would."),
    ] = None,
    px4: Annotated[
        bool, typer.Option("--px4", help="Fly a third time, over MAVLink to a simulated PX4 drone.")
    ] = False,
    as_json: common.JsonOption = False,
) -> None:
    """Fly a Pilot from faulty raw measurements, beside the same policy in the plain simulator."""
    from mavp_gym.agents.policies.loading import load_seeded
    from mavp_gym.evaluation import run_episodes, summarise
    from mavp_gym.formats import schema
    from mavp_gym.leaderboard.tables import Column
    from mavp_gym.pilot import Pilot, rehearse
    from mavp_gym.pilot.assumptions import in_the_field
    from mavp_gym.pilot.simulated.mocap import Faults

    given: dict[str, Any] = {
        "rate": rate,
        "drop": drop,
        "jitter": jitter,
        "latency": latency,
        "outliers": outliers,
        "blackout": blackout,
        "mistake": mistake,
        "size": size,
        "onset": onset,
        "clock_step": clock_step,
        "patience": patience,
    }
    faults = schema.check(Faults, given, "options")
    base = in_the_field(common.make_env(env, config, assignments))
    seeds = range(seed, seed + episodes)
    if px4:
        from mavp_gym.pilot.simulated.drone import require_quadrotor
        from mavp_gym.pilot.simulated.lab import rehearse_with_px4

        require_quadrotor(base)
    with common.divert_stdout():
        loaded = load_seeded(policy, base, "realtime")
        pilot = Pilot(base, loaded)
        with common.progress_bar() as bar:
            advance = functools.partial(bar.advance, bar.add_task(policy, total=(3 if px4 else 2) * episodes))
            plain = summarise(run_episodes(base, loaded, seeds, advance)) | dict.fromkeys(RATES, 0.0)
            piloted = rehearse(base, pilot, seeds, advance, **faults.model_dump())
            summaries = {"simulator": plain, "pilot": piloted}
            if px4:
                summaries["px4"] = rehearse_with_px4(base, pilot, seeds, faults, advance)
    if as_json:
        setting = {"env": env, "policy": policy, "seed": seed, "faults": faults.model_dump()}
        common.print_json(setting | summaries | {"warnings": recorded_warnings()})
        return
    columns = [Column(*figure) for figure in FIGURES if figure[1] in SHOWN]
    columns += [Column(heading, key, 100, 1) for key, heading in RATES.items()]
    rows = [[column.heading, *map(column.cell, summaries.values())] for column in columns]
    note = f"{NOTE} The pilot's first reason: {piloted['first_reason']}" if piloted["first_reason"] else NOTE
    common.print_table(f"{env}: {policy}, {episodes} episodes from seed {seed}", ["", *summaries], rows, note)
