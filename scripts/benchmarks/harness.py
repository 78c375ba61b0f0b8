"""`mavp leaderboard` from start to end, as users run it. Unlike the other parts, this needs two cores."""

import tempfile
from collections.abc import Iterator

from mavp_gym.scripts.benchmarks.measurement import HUMANS, Measurement
from mavp_gym.scripts.benchmarks.processes import run_mavp

EPISODES = 1000
# The peak is that of the run's own process: workers hold one block of episodes at a time.
PRINT_PEAK = """
import atexit
from mavp_gym.scripts.benchmarks.processes import peak_megabytes
atexit.register(lambda: print(peak_megabytes() or 0))
"""


def _run(policy: str, episodes: int, workers: int, peak: bool = False) -> tuple[float, str]:
    """Seconds, and the last line printed."""
    arguments = f"--track nominal --env {HUMANS} --policy {policy} --episodes {episodes} --workers {workers}"
    with tempfile.TemporaryDirectory() as folder:
        seconds, printed = run_mavp(
            "leaderboard", *arguments.split(), "--out", folder, prelude=PRINT_PEAK * peak
        )
    return seconds, printed.splitlines()[-1]


def leaderboard() -> Iterator[Measurement]:
    _run("nmpc", 2, 1)  # so that nothing is compiled on the clock
    two, one = (_run("nmpc", EPISODES, workers)[0] for workers in (2, 1))
    yield Measurement(f"{EPISODES} episodes of the expert, 2 workers, s", two, at_most=30)
    yield Measurement("speed-up of 2 workers over 1", one / two, at_least=1.7)
    yield Measurement(
        f"{EPISODES} episodes of an ONNX policy, 2 workers, s", _run("pretrained", EPISODES, 2)[0], at_most=5
    )
    small, large = (_run("pretrained", episodes, 2, peak=True) for episodes in (2 * EPISODES, 20 * EPISODES))
    yield Measurement("time for 10 times the episodes, as a multiple", large[0] / small[0], at_most=11)
    if float(small[1]):
        yield Measurement(
            "peak memory for them, as a multiple", float(large[1]) / float(small[1]), at_most=1.25
        )
