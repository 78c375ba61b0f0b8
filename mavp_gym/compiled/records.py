"""The types of the records that kernel functions receive, for readers and type checkers.

A record is one element of a NumPy structured array, whose fields compiled code reads as attributes. The fields
depend on the vehicle and the task, so each type names the place where they are declared.
"""

from typing import TYPE_CHECKING, Any


class Record:
    """Any record. One that a single module uses needs no type of its own."""

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...
        def __setattr__(self, name: str, value: Any) -> None: ...
        def __getitem__(self, name: str) -> Any: ...


class Episode(Record):
    """All that changes during one episode: `sim.records.record_types`."""


class Settings(Record):
    """The constants that a batch's episodes share: `sim.records.record_types`."""


class Outcome(Record):
    """The reward, flags and `info` of one step: `sim.records.record_types`."""


class Observation(Record):
    """One observation, with the vehicle's blocks joined as `vehicle`: `sim.records.record_types`."""


class Bodies(Record):
    """Where the quadrotor, the cable and the load are: `vehicles.base.BODIES`."""


class Params(Record):
    """A vehicle's physical parameters: the fields of its `VehicleConfig`."""


class Obstacle(Record):
    """A box or a person: `world.obstacles.OBSTACLE`."""


class Stream(Record):
    """A stream of random numbers: `compiled.rng.STREAM`."""


class KalmanFilter(Record):
    """One filter's mean, covariance and measurement: `sensing.kalman.estimate_type` or `filter_type`."""


class Workspace(Record):
    """What an MPC keeps for one episode: `experts.mpc.decision.workspace_type`."""


class MPCSettings(Record):
    """The constants of an MPC: `experts.mpc.decision.load_compiled_mpc`."""


class ProblemData(Record):
    """The initial state, constants and items of one solve: `experts.solvers.ilqr.build_ilqr`."""


class Node(Record):
    """The state, input and feedback gain at one time of a plan: `experts.solvers.ilqr.build_ilqr`."""
