"""Times mavp-gym beside other drone simulators on one core, and saves the figures. `make peers` runs this.

The peers' requirements conflict, so each simulator has a process of its own. They take turns, round by round, so that
a slow minute of the machine hits all alike.
"""

import argparse
import contextlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from mavp_gym.formats import markup
from mavp_gym.formats.files import write_text
from mavp_gym.jobs.worker import THREAD_LIMITS
from mavp_gym.leaderboard.machine import this_machine
from tools import peer_cases

OURS = "mavp-gym"
PEERS = [name for name in peer_cases.SIMULATORS if name != OURS]
Row = dict[str, Any]


class Simulator:
    """The process of `tools/peer_cases.py` for one simulator. `rows` describe its cases."""

    def __init__(self, name: str, process: subprocess.Popen[str]) -> None:
        self._name = name
        self._process = process
        self.rows: list[Row] = self._answer()

    def time_round(self, case: int) -> float:
        """Steps a second."""
        print(case, file=self._process.stdin, flush=True)
        return self._answer()

    def _answer(self) -> Any:
        assert self._process.stdout
        if not (line := self._process.stdout.readline()):
            raise ChildProcessError(f"The process that times {self._name} has failed, with the error above.")
        return json.loads(line)


@contextlib.contextmanager
def start(name: str, python: Path, batch: int, seconds: float) -> Iterator[Simulator]:
    # Without -P, the modules of tools/ would hide packages of the same name.
    command = [str(python.absolute()), "-P", peer_cases.__file__, name, str(batch), str(seconds)]
    environment = os.environ | dict.fromkeys(THREAD_LIMITS, "1")
    pipe = subprocess.PIPE
    with (
        tempfile.TemporaryDirectory() as folder,  # for the logs that MuJoCo leaves
        subprocess.Popen(command, stdin=pipe, stdout=pipe, cwd=folder, env=environment, text=True) as process,
    ):
        yield Simulator(name, process)


def measure(pythons: Mapping[str, Path], batch: int, rounds: int, seconds: float) -> list[Row]:
    """A row for each case of each simulator, which `pythons` name with their interpreters."""
    with contextlib.ExitStack() as stack:
        simulators = [stack.enter_context(start(*each, batch, seconds)) for each in pythons.items()]
        cases = [(each, number) for each in simulators for number in range(len(each.rows))]
        # The first round compiles, and lets the episodes fall out of step.
        _, *timed = [[each.time_round(number) for each, number in cases] for _ in range(1 + rounds)]
    return [
        each.rows[number]
        | {
            "steps_per_second": round(statistics.median(rates)),
            "slowest": round(min(rates)),
            "fastest": round(max(rates)),
        }
        for (each, number), rates in zip(cases, zip(*timed, strict=True), strict=True)
    ]


def table(rows: list[Row]) -> str:
    """In Markdown, with a column for each number of drones."""
    sizes = sorted({row["drones"] for row in rows})
    lines: dict[tuple[str, ...], dict[int, float]] = {}
    for row in rows:
        heading = f"{row['simulator']} {row['version']}", row["case"], str(row["physics_hz"] or "adaptive")
        lines.setdefault(heading, {})[row["drones"]] = float(f"{row['steps_per_second']:.3g}")
    return markup.markdown_rows(
        ["simulator", "case", "physics, Hz", *(f"steps/s, batch of {size:,}" for size in sizes)],
        (
            [*heading, *(f"{rates[size]:,.0f}" if size in rates else "-" for size in sizes)]
            for heading, rates in lines.items()
        ),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="which holds a virtual environment named after each peer")
    parser.add_argument("out", type=Path, help="the JSON file to write")
    parser.add_argument("--batch", type=int, default=1024)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=0.6, help="of one case in one round")
    options = parser.parse_args()
    if options.batch < 2 or options.rounds < 1:
        parser.error("--batch must be at least 2, and --rounds at least 1")
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})  # which the simulators' processes inherit
    pythons = {OURS: Path(sys.executable)} | {name: options.folder / name / "bin/python" for name in PEERS}
    rows = measure(pythons, options.batch, options.rounds, options.seconds)
    method = {"processor": this_machine().processor, "rounds": options.rounds, "seconds": options.seconds}
    write_text(options.out, json.dumps(method | {"rows": rows}, indent=2) + "\n")
    print(table(rows))


if __name__ == "__main__":
    main()
