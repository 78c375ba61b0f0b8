"""Derivatives of the simulator's step for torch's autograd, from the vehicle's CasADi equations.

The simulator flies as always. The backward pass repeats its integration steps from a copy of the episode, with
the parameters, actuator gains, lag and gusts that it had, and takes the vector-Jacobian product of each.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from mavp_gym.compiled.cache import load_kernel
from mavp_gym.compiled.jit import Array, Kernel, jit, record
from mavp_gym.compiled.linalg import copy
from mavp_gym.compiled.records import Record
from mavp_gym.compiled.translate import translate
from mavp_gym.sim.simulator import Simulator
from mavp_gym.vehicles.base import BODIES, Vehicle, require_one_drone
from mavp_gym.vehicles.flight import HISTORY, TIMING, under_lag
from mavp_gym.world.wind import AIR, WEATHER, blow


class Linearisation:
    """The autograd graph of the episodes that some simulators are flying, as one batch.

    `deviation` stands for a change in all that an episode remembers of its actions: the true state, the commands
    that the lag still holds back, and `recent_actions`. Its value is zero, and its gradient is the adjoint state.
    """

    def __init__(self, simulators: Sequence[Simulator]) -> None:
        self._simulators = simulators
        self._layout = simulators[0].layout
        self._kind = type(simulators[0].task).vehicle
        require_one_drone(self._kind, "The differentiable simulator, which apg uses,")
        self._vehicle = _instance(self._kind)
        width = self._vehicle.state.size + 2 * HISTORY * len(self._kind.actions)
        self.deviation = torch.zeros(sum(each.count for each in simulators), width, dtype=torch.float64)

    def advance(self, actions: Tensor, repeat: int = 1) -> None:
        """Call it just before the simulators hold these actions for `repeat` control periods.

        An action beyond its bounds gets the gradient at the bound.
        """
        # As bytes, since NumPy copies records field by field.
        episodes = np.concatenate(
            [_copy_episodes(simulator).view(np.uint8) for simulator in self._simulators]
        )
        self.deviation = _Step.apply(self.deviation, actions.cpu(), self._kind, episodes, repeat)

    def cut(self, ended: np.ndarray) -> None:
        """These rows have begun new episodes, which owe nothing to earlier actions."""
        self.deviation = self.deviation * torch.from_numpy(1.0 - ended)[:, None]

    def detach(self) -> None:
        self.deviation = self.deviation.detach()

    def observed(self, observations: np.ndarray, true: bool = False) -> Tensor:
        """The simulators' present observations, with gradients through the vehicle's blocks and `recent_actions`.

        An estimate is taken to move as the state does. If `true`, the true values replace the estimates.
        """
        states = np.concatenate([simulator.episodes["state"] for simulator in self._simulators])
        params = np.concatenate([_params(simulator, true) for simulator in self._simulators])
        if true:
            blocks = _view(self._kind, states, params)[0]
            observations = observations.copy()
            observations[:, : self._vehicle.observed.size] = blocks[:, : self._vehicle.observed.size]
        recent = self._layout["recent_actions"]
        return _Observe.apply(self.deviation, observations, self._kind, states, params, recent)

    def function_of_state(self, values: np.ndarray, gradients: np.ndarray) -> Tensor:
        """A number for each row as a tensor, given its value and its gradient for the present state."""
        return _OfState.apply(self.deviation, values, gradients)


def state_gradients(simulator: Simulator, d_bodies: np.ndarray) -> np.ndarray:
    """From gradients for each episode's `BODIES`, those for its state."""
    states = simulator.episodes["state"].copy()
    params = _params(simulator, true=True)
    return _view(type(simulator.task).vehicle, states, params, d_bodies=d_bodies)[1]


class _Step(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, deviation: Tensor, actions: Tensor, kind: type[Vehicle], episodes: np.ndarray, repeat: int
    ) -> Tensor:
        ctx.inputs = kind, episodes, repeat, np.ascontiguousarray(actions.double().numpy().clip(-1, 1))
        return torch.zeros_like(deviation)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, d_after: Tensor) -> Any:
        kind, stored, repeat, actions = ctx.inputs
        episodes = stored.copy().view(_episode_type(kind))  # the kernel flies them on
        count, width = actions.shape
        size = kind.state.size
        d_state = d_after.numpy()[:, :size].copy()
        d_actions = np.zeros_like(actions)
        # Newest first: the commands of this step, and then those that the episode held before it.
        d_queues = np.zeros((2, count, repeat + HISTORY, width))
        d_applied, d_recent = d_queues
        d_queues[:, :, :HISTORY] = d_after.numpy()[:, size:].reshape(count, 2, HISTORY, width).swapaxes(0, 1)
        # In a tick the lag may cut one integration step in two.
        per_period = episodes["ticks"].max() * (math.ceil(episodes["tick"].max() / kind.max_step) + 2) + 1
        tape = np.zeros(repeat * per_period, _tape_type(kind))
        applied = np.zeros(d_applied.shape[1:])
        scratch = tape, applied, np.arange(len(applied)), np.zeros(1, np.intp)
        _load_step(kind)(episodes, actions, *scratch, d_state, d_applied, d_actions)
        d_before = np.hstack([d_state, *d_queues[:, :, repeat:].reshape(2, count, -1)])
        d_actions += d_recent[:, :repeat].sum(axis=1)
        return torch.from_numpy(d_before), torch.from_numpy(d_actions), None, None, None


class _Observe(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, deviation: Tensor, observations: np.ndarray, *inputs: Any) -> Tensor:
        ctx.shape = deviation.shape
        ctx.inputs = inputs
        return torch.from_numpy(observations)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, d_observations: Tensor) -> Any:
        kind, states, params, recent = ctx.inputs
        given = d_observations.numpy()
        d_deviation = np.zeros(ctx.shape)
        d_deviation[:, : states.shape[1]] = _view(kind, states, params, d_observed=given)[1]
        d_deviation[:, recent.start - recent.stop :] = given[:, recent]
        return torch.from_numpy(d_deviation), None, None, None, None, None


class _OfState(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, deviation: Tensor, values: np.ndarray, gradients: np.ndarray) -> Tensor:
        ctx.shape = deviation.shape
        ctx.gradients = gradients
        return torch.from_numpy(values.astype(np.float32))

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, d_values: Tensor) -> Any:
        d_deviation = np.zeros(ctx.shape)
        d_deviation[:, : ctx.gradients.shape[1]] = d_values.numpy()[:, None] * ctx.gradients
        return torch.from_numpy(d_deviation), None, None


@functools.cache
def _instance(kind: type[Vehicle]) -> Vehicle:
    return kind()


def _params(simulator: Simulator, true: bool) -> np.ndarray:
    """For each row: the drawn parameters, or the nominal ones, with which observations are made."""
    params = simulator.episodes["params"].copy().view(float).reshape(simulator.count, -1)
    if not true:
        for setup, rows in simulator.running_setups():
            params[rows] = setup.settings["params"].view(float)
    return params


@functools.cache
def _episode_type(kind: type[Vehicle]) -> np.dtype:
    """What a step depends on. It leaves out the task and the sensor, so that they all share one kernel."""
    params = (_instance(kind).params.size,)
    actions = len(kind.actions)
    return record(
        ("state", "f8", (kind.state.size,)),
        ("applied", "f8", (HISTORY, actions)),
        ("gains", "f8", (actions,)),
        ("clock", TIMING),
        ("air", AIR),
        ("params", "f8", params),
        ("trim", "f8", params),  # the parameters for which hover is trimmed
        ("weather", WEATHER),
        ("ticks", "i8"),
        ("tick", "f8"),
    )


@functools.cache
def _tape_type(kind: type[Vehicle]) -> np.dtype:
    """An integration step, or with a duration of 0 a new command. `command` is a row of the queue."""
    return record(
        ("command", "i8"), ("duration", "f8"), ("wind", "f8", 2), ("state", "f8", (kind.state.size,))
    )


def _copy_episodes(simulator: Simulator) -> np.ndarray:
    episodes = np.empty(simulator.count, _episode_type(type(simulator.task).vehicle))
    for name in ("state", "applied", "gains", "clock", "air"):
        episodes[name] = simulator.episodes[name]
    episodes["params"] = episodes["trim"] = _params(simulator, true=True)
    for setup, rows in simulator.running_setups():
        for name in ("weather", "ticks", "tick"):
            episodes[name][rows] = setup.settings[name]
        if not setup.settings["retrim"][0]:
            episodes["trim"][rows] = setup.settings["params"].view(float)
    return episodes


@jit
def _note(tape: Array, command: int, length: Array, wind: Array, duration: float, _: Array) -> None:
    """Append to the tape. It has the arguments of an integration step, so that `under_lag` can call it."""
    entry = tape[length[0]]
    entry.command = command
    entry.duration = duration
    copy(entry.wind, wind)
    length[0] += 1


_note_steps = jit(under_lag(_note))


@jit
def _schedule(episode: Record, tape: Array, commands: Array, length: Array) -> None:
    """Fill the tape with the commands and the integration steps, in the simulator's order."""
    length[0] = 0
    for newest in range(len(commands) - HISTORY - 1, -1, -1):
        _note(tape, newest, length, episode.air.velocity, 0.0, tape)
        for tick in range(episode.ticks):
            start = tick * episode.tick
            end = (tick + 1) * episode.tick
            _note_steps(tape, commands[newest:], length, episode.air.velocity, episode.clock, start, end)
            blow((episode,), (0,), episode.weather, episode.tick)


@functools.cache
def _load_step(kind: type[Vehicle]) -> Kernel:
    vehicle = _instance(kind)
    of_step = vehicle.step_symbols()
    state, action, params, *_ = of_step
    trim = vehicle.params.symbol("trim")
    gains = ca.SX.sym("gains", action.numel())
    of_command = [state, action, trim, params, gains]
    split = vehicle.params.split
    after = vehicle.step(*of_step)
    effect = vehicle.actuate(vehicle.state.split(state), action, split(trim), split(params), gains)
    d_after = vehicle.state.symbol("d_after")
    d_effect = ca.SX.sym("d_effect", action.numel())

    def products(output: ca.SX, d_output: ca.SX) -> list[ca.SX]:
        both = ca.gradient(ca.dot(d_output, output), ca.vertcat(state, action))
        return [both[: state.numel()], both[state.numel() :]]

    integrate = translate("step", of_step, [after])
    actuate = translate("actuate", of_command, [effect])
    for_state, for_action = products(after, d_after)
    step_back = translate("step_back", [*of_step, d_after], [for_state], add=[for_action])
    actuate_back = translate("actuate_back", [*of_command, d_effect], add=products(effect, d_effect))

    def pull_back(
        episodes: Array,
        actions: Array,
        tape: Array,
        applied: Array,
        commands: Array,
        length: Array,
        d_states: Array,
        d_applied: Array,
        d_actions: Array,
    ) -> None:
        for i in range(len(episodes)):
            episode = episodes[i]
            action = actions[i]
            d_state = d_states[i]
            state = episode.state
            trim = episode.trim
            params = episode.params
            gains = episode.gains
            _schedule(episode, tape, commands, length)
            for age in range(HISTORY):
                copy(applied[age - HISTORY], episode.applied[age])
            for k in range(length[0]):
                entry = tape[k]
                copy(entry.state, state)
                if entry.duration == 0.0:
                    actuate(state, action, trim, params, gains, applied[entry.command])
                elif k + 1 < length[0]:
                    integrate(state, applied[entry.command], params, entry.wind, entry.duration, state)
            for k in range(length[0] - 1, -1, -1):
                entry = tape[k]
                command = applied[entry.command]
                d_command = d_applied[i, entry.command]
                if entry.duration == 0.0:
                    actuate_back(entry.state, action, trim, params, gains, d_command, d_state, d_actions[i])
                else:
                    step_back(
                        entry.state, command, params, entry.wind, entry.duration, d_state, d_state, d_command
                    )

    rows = np.zeros((1, 1))
    whole = np.zeros(1, np.intp)
    episodes = np.zeros(1, _episode_type(kind))
    tape = np.zeros(1, _tape_type(kind))
    examples = episodes, rows, tape, rows, whole, whole, rows, np.zeros((1, 1, 1)), rows
    return load_kernel(f"the {vehicle.name} gradient", pull_back, *examples)


def _view(
    kind: type[Vehicle],
    states: np.ndarray,
    params: np.ndarray,
    d_observed: np.ndarray | None = None,
    d_bodies: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The vehicle's observed blocks followed by its `BODIES`, and the states' gradients, given theirs."""
    size = _instance(kind).observed.size
    views, d_views = np.zeros((2, len(states), size + BODIES.size))
    if d_observed is not None:
        d_views[:, :size] = d_observed[:, :size]
    if d_bodies is not None:
        d_views[:, size:] = d_bodies
    d_states = np.empty_like(states)
    _load_view(kind)(states, params, d_views, views, d_states)
    return views, d_states


@functools.cache
def _load_view(kind: type[Vehicle]) -> Kernel:
    vehicle = _instance(kind)
    state = vehicle.state.symbol("x")
    params = vehicle.params.symbol("p")
    x = vehicle.state.split(state)
    p = vehicle.params.split(params)
    view = ca.vertcat(*vehicle.observe(x, p).values(), BODIES.join(**vehicle.bodies(x, p)))
    d_view = ca.SX.sym("d_view", view.numel())
    one_row = translate("view", [state, params, d_view], [view, ca.gradient(ca.dot(d_view, view), state)])

    def view_rows(states: Array, params: Array, d_views: Array, views: Array, d_states: Array) -> None:
        for i in range(len(states)):
            one_row(states[i], params[i], d_views[i], views[i], d_states[i])

    return load_kernel(f"the {vehicle.name} gradient", view_rows, *[np.zeros((1, 1))] * 5)
