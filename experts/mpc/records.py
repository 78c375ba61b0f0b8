"""The records that every MPC works on. A controller adds its own memory and settings to them."""

from typing import Annotated, Generic, TypeVar

from pydantic import Field

from mavp_gym.compiled.jit import Array
from mavp_gym.compiled.records import Params, Record, Stream, TypedRecord
from mavp_gym.experts.solvers.ilqr import SolverConfig
from mavp_gym.experts.solvers.records import ProblemData, Scratch
from mavp_gym.formats.schema import Section
from mavp_gym.vehicles.flight import HISTORY, TIMING

MAX_PLANS = 8
Own = TypeVar("Own", covariant=True)


class MultiStart(Section):
    """Extra plans from other initial guesses, which get iLQR out of a poor local minimum."""

    count: Annotated[int, Field(ge=0, lt=MAX_PLANS)] = 0  # plans that are solved beside the best one
    lifetime: Annotated[int, Field(ge=1)] = 3  # control steps before an extra plan restarts from a new guess
    guesses: Annotated[int, Field(ge=1, le=1000)] = 1  # rolled out for each restart; the cheapest is kept
    # Solves that a restarted plan gets at once when the controller reports a deadlock, with a rising penalty.
    continuation_solves: Annotated[int, Field(ge=1, le=1000)] = 1


class ObserverMemory(TypedRecord):
    """What the observer has worked out. States and actions are in the vehicle's layout and units."""

    state: Annotated[Array, "n_states"]  # in which the next command will find the vehicle
    delay: float  # s from the observation until then
    wind: Annotated[Array, 2]  # m/s
    params: Params  # estimated, with the cable's length as measured
    gains: Annotated[Array, "n_actions"]  # of the actuators
    observed: Annotated[Array, "n_states"]
    smoothed: Annotated[Array, "n_states"]
    scatter: Annotated[Array, "n_states"]  # the recent mean square of each prediction error
    history: Annotated[Array, HISTORY, "n_actions"]  # the commands, newest first
    command: Annotated[Array, "n_actions"]
    unknowns: Record  # the memory of `sensing.identification`


class ObserverSettings(TypedRecord):
    """The observer's constants, from the nominal config."""

    clock: Annotated[Record, TIMING]
    params: Params  # nominal
    spread: Params  # relative
    lag: float  # s
    lag_spread: float
    gain_spread: float
    retrim: bool
    compensate_lag: bool
    compensate_actuators: bool
    wind_prior: float  # m/s
    wind_forgetting: float  # the share of itself by which the wind's variance grows in a control period
    gust_change: float  # (m/s)^2 that gusts add to it
    forgetting: float  # the share of its prior's by which every unknown's variance grows in a control period
    state_gain: float  # the share of a prediction error that corrects `smoothed`
    scatter_gain: float  # and the weight of its square in `scatter`
    least_variance: Annotated[Array, "n_states"]  # of a prediction error
    first_scatter: Annotated[Array, "n_states"]


class Workspace(TypedRecord, Generic[Own]):
    """What an MPC keeps for one episode."""

    steps: int  # decisions so far in this episode
    time: float  # s, of the last observation
    warm: bool  # there are plans to start from
    deadlock: bool  # `prepare` may set this, to give restarted plans `continuation_solves`
    status: int
    best: int  # the index of the plan whose first input is applied
    costs: Annotated[Array, MAX_PLANS]
    ages: Annotated[Array, int, MAX_PLANS]  # control steps since each plan's restart
    final_state: Annotated[Array, "n_states"]  # of the last step's best plan
    stream: Stream
    observer: ObserverMemory
    data: ProblemData
    memory: Own  # the controller's


class ThreadScratch(TypedRecord):
    """The temporary storage of one thread. Nothing in it lasts from one row's decision to the next."""

    solver: Scratch
    controller: Record


class MPCSettings(TypedRecord, Generic[Own]):
    """The constants of an MPC."""

    observer: ObserverSettings
    solver: SolverConfig
    multi_start: MultiStart
    cold_start_solves: int
    controller: Own
