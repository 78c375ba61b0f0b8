"""Which inputs and outputs of a user's ONNX graph are the observation, the action and the recurrent state.

Shapes decide. Where they leave a choice, the names do, and then the order. What is still open is refused.
"""

import dataclasses
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import onnx

from mavp_gym.agents.policies.graphs import UnfitGraphError, sources_of

Run = Callable[[dict[str, np.ndarray]], Mapping[str, np.ndarray]]  # from a graph's inputs to its outputs
MAX_NUMBERS = 2**18  # in one input
OBSERVATION_WORDS = {"obs", "observation", "observations"}
ACTION_NAME = re.compile(r"(deterministic_|continuous_)*actions?", re.IGNORECASE)
# torch may add a number to a name.
START_NAME = re.compile(r"(episode_?starts?|is_?init|is_?first|dones?|resets?)(\.\d+)?", re.IGNORECASE)
# What tells a state's input from its output, as in h_in and h_out.
TIME_WORDS = {"in", "out", "input", "output", "old", "new", "prev", "previous", "last", "next", "updated"}
HOW_TO_NAME = "with input_names and output_names in torch.onnx.export"


@dataclass(frozen=True)
class Port:
    name: str
    shape: tuple[int, ...]  # for one observation, so an axis of free length has the length 1
    dtype: np.dtype
    free_axes: tuple[int, ...] = ()

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __str__(self) -> str:
        lengths = ["n" if axis in self.free_axes else str(length) for axis, length in enumerate(self.shape)]
        return f"{self.name!r:.60} ({' x '.join(lengths) or 'a scalar'})"


@dataclass(frozen=True)
class Ports:
    """Only those that the action depends on, at once or at a later step."""

    observation: Port
    action: Port
    states: dict[Port, Port]  # each input, and the output that gives its next value
    start_flags: list[Port]  # inputs that are 1 at an episode's first step, and 0 afterwards


def find_ports(graph: onnx.GraphProto, run: Run, observation_size: int, action_size: int) -> Ports:
    """Raises `UnfitGraphError` with the cause, if the graph does not fit or can be read in several ways."""
    weights = {each.name for each in graph.initializer}
    inputs = [_input_port(each) for each in graph.input if each.name not in weights]
    observation = _find_observation(inputs, observation_size)
    others = [port for port in inputs if port.name != observation.name]

    # Outputs often declare no lengths, so the graph is run once to see them.
    feeds = {port.name: np.zeros(port.shape, port.dtype) for port in others}
    feeds[observation.name] = np.random.default_rng(0).random(observation.shape).astype(observation.dtype)
    values = run(feeds)
    outputs = [Port(name, value.shape, value.dtype) for name, value in values.items()]

    flags = [port for port in others if START_NAME.fullmatch(port.name)]
    state_inputs = [port for port in others if port not in flags]
    states = _pair_by_name(state_inputs, outputs)
    outputs = [port for port in outputs if port not in states.values()]
    action = _find_action(graph, observation, outputs, values, action_size)
    outputs.remove(action)
    states |= _pair_by_order(graph, [port for port in state_inputs if port not in states], outputs)
    if not others:
        _require_independent_rows(run, observation, action)

    needed = _needed_names(graph, action, states)
    for port in state_inputs:
        if port.name in needed and port not in states:
            raise _unpaired(port, [each for each in outputs if each not in states.values()])
    return Ports(
        observation,
        action,
        {port: states[port] for port in state_inputs if port.name in needed},
        [port for port in flags if port.name in needed],
    )


def _input_port(declared: onnx.ValueInfoProto) -> Port:
    tensor = declared.type.tensor_type
    if tensor.elem_type in (onnx.TensorProto.UNDEFINED, onnx.TensorProto.STRING):
        raise UnfitGraphError(f"its input {declared.name!r:.60} is not a tensor of numbers")
    lengths = [each.dim_value for each in tensor.shape.dim] if tensor.HasField("shape") else [0, 0]
    port = Port(
        declared.name,
        tuple(max(length, 1) for length in lengths),
        onnx.helper.tensor_dtype_to_np_dtype(tensor.elem_type),
        tuple(axis for axis, length in enumerate(lengths) if length < 1),
    )
    if port.size > MAX_NUMBERS:
        raise UnfitGraphError(f"its input {port} is too large")
    return port


def _find_observation(inputs: list[Port], size: int) -> Port:
    vectors = [port for port in inputs if port.shape and port.dtype.kind == "f"]
    fitting = [port for port in vectors if _holds_rows(port, size)]
    if not fitting:
        free = [port for port in vectors if len(port.shape) - 1 in port.free_axes]
        fitting = [dataclasses.replace(port, shape=(*port.shape[:-1], size)) for port in free]
    if not fitting:
        cause = f"the observation is {size} floating-point numbers, and it takes {_listed(inputs)}"
        if any(port.size > size and port.size % size == 0 for port in vectors):
            cause += ". If it stacks frames, the graph must keep them as a state, as save_onnx does"
        raise UnfitGraphError(cause)
    named = [port for port in fitting if OBSERVATION_WORDS.intersection(_words(port.name))]
    if len(named or fitting) > 1:
        raise UnfitGraphError(
            f"any of {_listed(fitting)} could be the observation. Name that one 'observation', {HOW_TO_NAME}"
        )
    return (named or fitting)[0]


def _holds_rows(port: Port, width: int) -> bool:
    """Whether it is one row of this width, or a matrix of them for a batch of fixed size."""
    return port.shape[-1:] == (width,) and (port.size == width or len(port.shape) == 2)


def _find_action(
    graph: onnx.GraphProto,
    observation: Port,
    outputs: list[Port],
    values: Mapping[str, np.ndarray],
    size: int,
) -> Port:
    rows = observation.size // observation.shape[-1]
    fitting = [port for port in outputs if _holds_rows(port, size) and port.size == rows * size]
    fitting = [port for port in fitting if port.dtype.kind == "f"]
    if not fitting:
        raise UnfitGraphError(
            f"an action is {size} floating-point numbers, and for {observation} it gives {_listed(outputs)}"
        )
    named = [port for port in fitting if ACTION_NAME.fullmatch(port.name)]
    # PPO's standard deviation has the action's shape, but it is the same for all observations.
    varying = [port for port in fitting if _varies(graph, port, observation)]
    first, *rest = named or varying or fitting
    # Without its noise, a sample is the same as the mean.
    if all(np.allclose(values[port.name], values[first.name], atol=0) for port in rest):
        return first
    raise UnfitGraphError(
        f"any of {_listed([first, *rest])} could be the action. Name that one 'action', {HOW_TO_NAME}. "
        "It must include any tanh that follows the mean"
    )


def _varies(graph: onnx.GraphProto, output: Port, source: Port) -> bool:
    """Whether the output depends on this input's numbers, and not only on its shape."""
    nodes = [node for node in graph.node if node.op_type != "Shape"]
    return source.name in sources_of(onnx.GraphProto(node=nodes), [output.name])


def _pair_by_name(inputs: list[Port], outputs: list[Port]) -> dict[Port, Port]:
    pairs: dict[Port, Port] = {}
    for port in inputs:
        stem = _stem(port.name)
        if not stem or stem.isdigit():  # as in input_2, which an exporter has made up
            continue
        alike = [each for each in outputs if _same_shape(each, port) and _stem(each.name) == stem]
        alike = [each for each in alike if not ACTION_NAME.fullmatch(each.name)]
        if len(alike) == 1 and alike[0] not in pairs.values():
            pairs[port] = alike[0]
    return pairs


def _pair_by_order(graph: onnx.GraphProto, inputs: list[Port], outputs: list[Port]) -> dict[Port, Port]:
    """Among those of one shape, if there are as many outputs as inputs, and each is computed from its input."""
    pairs: dict[Port, Port] = {}
    for port in inputs:
        given = [each for each in inputs if _same_shape(each, port)]
        returned = [each for each in outputs if _same_shape(each, port)]
        # A single number might as well be a flag, and its output the critic's value.
        if port.size > 1 and len(given) == len(returned):
            output = returned[given.index(port)]
            if output.dtype == port.dtype and _varies(graph, output, port):
                pairs[port] = output
    return pairs


def _unpaired(port: Port, outputs: list[Port]) -> UnfitGraphError:
    alike = [each for each in outputs if _same_shape(each, port)]
    if alike:
        return UnfitGraphError(
            f"it is unclear whether its input {port} is a state whose next value is {_listed(alike, 'or')}. "
            f"Name each state's input and output alike, as in 'h_in' and 'h_out', {HOW_TO_NAME}. "
            "Name a flag for an episode's first step 'episode_start'"
        )
    return UnfitGraphError(
        f"there is nothing to give its input {port}. Beside the observation, an input can only be "
        "'episode_start', or a recurrent state whose next value is an output of the same shape"
    )


def _needed_names(graph: onnx.GraphProto, action: Port, states: dict[Port, Port]) -> set[str]:
    needed = sources_of(graph, [action.name])
    for _ in states:  # one state may feed another
        needed |= sources_of(graph, [output.name for port, output in states.items() if port.name in needed])
    return needed


def _require_independent_rows(run: Run, observation: Port, action: Port) -> None:
    """Each observation is run on its own, so statistics of the batch would make nonsense of the action."""
    if len(observation.shape) != 2:
        return
    rows = 3 if 0 in observation.free_axes else observation.shape[0]
    batch = np.random.default_rng(0).random((rows, observation.shape[1])).astype(observation.dtype)
    try:
        among_others = run({observation.name: batch})[action.name]
        alone = run({observation.name: batch[[0] * rows]})[action.name]
    except UnfitGraphError:  # it declares any batch size, but was traced for one
        return
    first_row = slice(action.shape[-1])
    if not np.allclose(among_others.flat[first_row], alone.flat[first_row], 1e-2, 1e-3, equal_nan=True):
        raise UnfitGraphError(
            "its action for one observation depends on the others in its batch. "
            "Call eval() on the network before you export it"
        )


def _same_shape(first: Port, second: Port) -> bool:
    """Axes of length 1 do not count."""
    return [length for length in first.shape if length != 1] == [
        length for length in second.shape if length != 1
    ]


def _words(name: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", name)]


def _stem(name: str) -> str:
    """What a state's input and output have in common. It is "h" for each of h_in, next_h, h0 and hn."""
    stem = "_".join(word for word in _words(name) if word not in TIME_WORDS)
    return stem[0] if re.fullmatch(r"[hc]_?[01ntx]", stem) else stem


def _listed(ports: Iterable[Port], conjunction: str = "and") -> str:
    return f" {conjunction} ".join(map(str, ports)) or "nothing"
