"""The records that the simulator, its sensors and its tasks work on. Vectors are in the world's frame.

`sim.records.record_types` supplies the lengths and the types that depend on the vehicle, the task and the sensor.
"""

from typing import Annotated

from mavp_gym.compiled.jit import Array
from mavp_gym.compiled.records import Bodies, Params, Record, Stream, TypedRecord
from mavp_gym.config import Reward
from mavp_gym.vehicles.base import BODIES
from mavp_gym.vehicles.flight import HISTORY, Clock
from mavp_gym.vehicles.geometry import Geometry
from mavp_gym.world.config import People, SpeedLimit
from mavp_gym.world.contact import Touch
from mavp_gym.world.motion import WORLD
from mavp_gym.world.wind import AIR, WEATHER


class LoadStatus(TypedRecord):
    """`episode.load`. It stays zero for a vehicle that cannot set its load down."""

    resting: bool  # it is on a surface now, where it may be sliding
    touched: bool  # it was on one at any moment of this control step
    obstacle: int  # the index of what it touched, and otherwise of what is under it; ROOM for the floor
    under: int  # the index of what is under it now
    touchdown_speed: float  # m/s, the greatest of this control step, or 0 if it did not land
    slack: float  # m, the least of any cable


class FailureStatus(TypedRecord):
    """`episode.failure`: why the episode has failed, or would if it ended now."""

    time: float  # s, at the end of the step in which it happened
    cause: int  # an index into `sim.failures.CAUSES`, and then into the task's `causes`
    part: int  # of the vehicle, or -1
    hit: int  # an obstacle's index, or a negative code of `sim.failures`
    speed: float  # m/s, the part's, or NaN
    breached: bool  # the episode has gone on after a breach


class Episode(TypedRecord):
    """All that changes during one episode."""

    seed: int
    next_seed: int
    restart: bool  # it has ended, or is to be replaced; the reset kernel begins another
    steps: int
    time: float  # s
    state: Annotated[Array, "n_states"]  # in the vehicle's layout
    belief: Annotated[Array, "n_states"]  # the sensor's estimate of the state
    params: Params  # the true ones, after randomisation
    clock: Clock  # with the true lag
    gains: Annotated[Array, "n_actions"]  # of the actuators
    history: Annotated[Array, HISTORY, "n_actions"]  # the commands, newest first
    applied: Annotated[Array, HISTORY, "n_actions"]  # the actions that they amount to, after gains and trim
    bodies: Annotated[Bodies, BODIES.dtype()]
    seen: Annotated[Bodies, BODIES.dtype()]  # as the sensor believes them to be
    geometry: Geometry  # every body and cable, with its shape
    previous: Geometry  # the geometry a tick ago
    load: LoadStatus  # whether it rests, and on what
    collision: Touch  # what collided first, in a step whose outcome is a collision
    breach: Touch  # and which part first entered whose keep-out zone
    exit: Touch  # and which body first left the room, through which side
    cause: int  # the index into the task's `causes` that its `judge` gave in this step
    failure: FailureStatus
    start: Annotated[Array, 3]  # m
    goal: Annotated[Array, 3]  # m
    goal_velocity: Annotated[Array, 3]  # m/s
    remaining: float  # m still to go; its fall is rewarded
    arrival: float  # s, when the present stay at the goal began, or -1
    world: Annotated[Record, WORLD]
    air: Annotated[Record, AIR]
    noise: Stream
    report: Record  # `error`, the task's own measure of how far off the vehicle is in m, and its `reported`
    terms: Record  # this step's amounts of the task's own reward terms
    task: Record  # the task's `memory`
    # So that the vectors at the end of `sensor` fill whole cache lines.
    padding: Annotated[Array, "n_padding"]
    sensor: Record  # its `memory`


class Settings(TypedRecord):
    """The constants that a batch's episodes share. Most are the config's keys of the same names."""

    clock: Clock  # with the nominal lag
    lag: float  # s
    lag_spread: float
    gain_spread: float
    retrim: bool
    cold_start: bool
    solid_room: bool
    keep_out: float  # m, or -1 for none
    speed_limit: SpeedLimit  # zeros for none
    terminate_on_breach: bool
    min_humans: int
    n_humans: int
    ticks: int  # in a control period
    tick: float  # s
    max_steps: int
    params: Params  # nominal
    spread: Params  # relative
    mismatch: float  # the largest spread
    room: Annotated[Array, 3]  # m
    mirror: Annotated[Array, int, 2]
    start: Record  # the region's corners `low` and `high`, in m
    initial_swing: float  # rad
    people: People
    weather: Annotated[Record, WEATHER]
    noise: Record  # the config's section, to which a task may add keys
    reward: Reward
    terms: Record  # the weights of the task's own reward terms, negative for costs
    task: Record  # the task's `settings`


class Outcome(TypedRecord):
    """The reward, flags and `info` of one step. Before `report` come the task's own reward terms."""

    reward: float
    terminated: bool
    truncated: bool
    is_success: bool
    collision: bool
    out_of_bounds: bool
    breach: bool
    clearance: float  # m
    keep_out_clearance: float  # m
    cost: float
    swing: float  # rad
    time_to_goal: float  # s
    speed_margin: float  # m/s
    # What each of `tasks.base.SHARED_TERMS` paid.
    reward_progress: float
    reward_tracking: float
    reward_time: float
    reward_effort: float
    reward_roughness: float
    reward_near_miss: float
    reward_success: float
    reward_crash: float
    report: Record  # the episode's
