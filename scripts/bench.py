"""`mavp bench`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from mavp_gym.errors import ConfigError
from mavp_gym.scripts import common

if TYPE_CHECKING:
    from mavp_gym.scripts.benchmarks.measurement import Measurement

PARTS_HELP = (
    "Measure only these parts, repeated or with commas: "
    "batch, estimated, crowds, threads, single, adapters, pybullet, vision, memory, startup, solvers, agreement, "
    "experts, labels, deadlines, plans, training, pretrained, scoring, pictures, leaderboard."
)
COLUMNS = "part", "figure", "measured", "target", "met"
VERDICTS = {True: "yes", False: "NO", None: ""}


def command(
    only: Annotated[list[str] | None, typer.Option(metavar="PART", help=PARTS_HELP)] = None,
    as_json: common.JsonOption = False,
) -> None:
    """Measure speed, memory and start-up on this machine, beside their targets.

    A missed target does not change the exit status. All parts take about five
    minutes, once compiled.

    batch: Every environment, 1,024 at once through gym.make_vec, with uniformly
    random actions and resets. The median of 5 rounds. Then MAVPCourier-v0, in
    rounds that alternate with Pendulum-v1.

    estimated: The same with sensing="estimated", and Delivery with
    conditions="field" in rounds that alternate with Pendulum-v1.

    crowds: The same for MAVPCrowd-v0 with 20 people, and with 200 in a hall of
    ten times the area.

    threads: The rate with threads=2 over that with one, for batches of
    MAVPHumans-v0 and for its expert, beside that of two separate batches at
    once. It needs two cores.

    single: One environment through gym.make, in rounds that alternate with
    Pendulum-v1.

    adapters: Courier through the SB3 adapter and through the differentiable
    step, and Team through PettingZoo, in rounds that alternate with Gymnasium's
    own interface.

    memory: A new process's peak resident memory with 10,240 environments, and
    their rate against that of 1,024.

    startup: A new interpreter up to the first step, with an empty kernel cache
    and then a warm one (median of 3); two at once with an empty one; and mavp
    fly with an empty one, less its time with a warm one.

    solvers: Decision times of realtime and reference while each flies
    MAVPHumans-v0.

    agreement: At 100 states of the expert's flights, the cost of the plan that
    it flies over that of reference started from that plan. Then both solvers
    converge from the same warm start. The reference's objective scores all.

    experts: Each other expert's decision time.

    labels: The expert flies 64 environments of MAVPHumans-v0 for 400 steps.
    Only its decisions are timed.

    deadlines: Decision times in 20 episodes each of Throw, Waypoints and
    Courier. The first two are flown again with the rotors overridden for 0.3 s,
    which forces new plans.

    plans: The time to plan each shipped task of mavp plan, with the planner
    already loaded.

    pybullet: One environment of each vehicle in PyBullet, with random actions
    and resets.

    vision: Processor time for each frame of a recorded flight of li-circle-4:
    the estimator's, and the renderer's.

    training: The work of each phase over its processor time, learning included,
    in shortened runs of ppo (at 20 Hz) and of dagger with apg.

    pretrained: The decision times that mavp eval gives for the expert and the
    pretrained policy on MAVPHumans-v0.

    scoring: The steps of 250 episodes of the pretrained policy on Courier and on
    Team, over the time that run_episodes takes to fly and score them.

    pictures: Drawing and saving the first 60 frames of a flight as mavp fly's
    GIF, and 10 of them in 3D at 640 x 400.

    leaderboard: Whole runs of mavp leaderboard on MAVPHumans-v0, start-up
    included: the expert on 2 workers and on 1, and the pretrained policy for
    1,000, 2,000 and 20,000 episodes.
    """
    from mavp_gym.scripts.benchmarks import PARTS

    chosen = dict.fromkeys(part.strip().lower() for part in ",".join(only or PARTS).split(","))
    if unknown := [part for part in chosen if part not in PARTS]:
        raise ConfigError(f"There is no part {unknown[0]!r}. Choose from {', '.join(PARTS)}.")
    results = []
    for number, part in enumerate(chosen, 1):
        common.errors.print(f"Measuring {part} ({number} of {len(chosen)})")
        results += [(part, figure) for figure in PARTS[part]()]
    if as_json:
        common.print_json([{"part": part, **vars(figure), "met": figure.met} for part, figure in results])
    else:
        common.print_table("Speed", COLUMNS, [describe(*each) for each in results])


def describe(part: str, figure: "Measurement") -> tuple[Any, ...]:
    return part, figure.name, figure.value, figure.target, VERDICTS[figure.met]
