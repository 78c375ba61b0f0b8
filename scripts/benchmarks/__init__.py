"""The speed targets, and how each is measured. Times are by the wall clock, on one core."""

from collections.abc import Callable, Iterator

from mavp_gym.scripts.benchmarks import harness, interfaces, learning, processes, simulation, solving, vision
from mavp_gym.scripts.benchmarks.measurement import Measurement

PARTS: dict[str, Callable[[], Iterator[Measurement]]] = {
    "batch": simulation.batch,
    "estimated": simulation.estimated,
    "crowds": simulation.crowds,
    "threads": simulation.threads,
    "single": simulation.single,
    "adapters": interfaces.adapters,
    "pybullet": simulation.pybullet,
    "vision": vision.vision,
    "memory": processes.memory,
    "startup": processes.startup,
    "solvers": solving.solvers,
    "agreement": solving.agreement,
    "experts": solving.experts,
    "labels": solving.labels,
    "deadlines": solving.deadlines,
    "plans": solving.plans,
    "training": learning.training,
    "pretrained": learning.pretrained,
    "scoring": interfaces.scoring,
    "pictures": interfaces.pictures,
    "leaderboard": harness.leaderboard,
}
