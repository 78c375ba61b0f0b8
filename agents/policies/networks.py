"""A policy file's graph as a function, from observations and states to actions and next states."""

import functools
from typing import Any

import numpy as np

from mavp_gym.agents.policies.adapter import adapt
from mavp_gym.agents.policies.graphs import UnfitGraphError, opset_of, parse, remove_noise
from mavp_gym.agents.policies.ports import find_ports
from mavp_gym.agents.policies.sessions import cause_of, open_session


class Network:
    """It can be pickled.

    Args:
        graph: The bytes of an ONNX model that draws no random numbers.
        inputs: The name and width of its observation, and then of any state.
        outputs: The names of its action, and then of any next state.
        session: The graph, opened.
        batched: Whether it takes any number of rows. Otherwise it takes one.
    """

    def __init__(
        self, graph: bytes, inputs: dict[str, int], outputs: list[str], session: Any, batched: bool
    ) -> None:
        self.graph = graph
        self.inputs = inputs
        self.outputs = outputs
        self.state_size = sum(list(inputs.values())[1:])
        self._session = session
        self._batched = batched

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_session"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._session = open_session(self.graph)

    def run(self, observations: np.ndarray, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The actions and the next state, for float32 batches. Without memory, a state has width 0."""
        if not self._batched:
            rows = map(self._run_once, observations[:, None], state[:, None])
            actions, states = zip(*rows, strict=True)
            return np.concatenate(actions), np.concatenate(states)
        if len(observations) == 1:
            # ONNX Runtime multiplies a single row by another routine, which rounds differently from a batch's.
            doubled, state = self._run_once(observations.repeat(2, axis=0), state.repeat(2, axis=0))
            return doubled[:1], state[:1]
        return self._run_once(observations, state)

    def _run_once(self, observations: np.ndarray, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        feeds = dict(zip(self.inputs, (observations, state), strict=False))
        results = self._session.run(self.outputs, feeds)
        return results[0], results[1] if self.state_size else state


def network_by_names(
    model: bytes, session: Any, inputs: dict[str, int], outputs: list[str], action_size: int
) -> Network:
    """For a file with our metadata, which promises these inputs and outputs, for batches of any size."""
    proto = parse(model)
    if remove_noise(proto.graph, opset_of(proto)):
        model = proto.SerializeToString()
        session = open_session(model, "the policy without its noise")
    network = Network(model, inputs, outputs, session, batched=True)
    observation_size = next(iter(inputs.values()))
    zeros = np.zeros((2, network.state_size), np.float32)
    try:
        actions, state = network.run(np.zeros((2, observation_size), np.float32), zeros)
        fits = actions.shape == (2, action_size) and state.shape == zeros.shape
    except Exception:  # ONNX Runtime's errors share no narrower base
        fits = False
    if not fits:
        memory = f", and 'state' to 'next_state' (n x {network.state_size})" if network.state_size else ""
        raise UnfitGraphError(
            f"with our metadata, it must map a float32 'observation' (n x {observation_size}) to an 'action' "
            f"(n x {action_size}){memory}. A file without the metadata can have any names and batch size"
        )
    return network


def network_by_shapes(model: bytes, observation_size: int, action_size: int) -> Network:
    """For any other file. It gets one observation at a time, since most exports fix the batch or have none."""
    proto = parse(model)
    remove_noise(proto.graph, opset_of(proto))
    session = open_session(proto.SerializeToString(), "the policy without its noise")
    ports = find_ports(proto.graph, functools.partial(_try_out, session), observation_size, action_size)
    adapted = adapt(proto, ports)
    inputs = {each.name: each.type.tensor_type.shape.dim[1].dim_value for each in adapted.graph.input}
    outputs = [each.name for each in adapted.graph.output]
    graph = adapted.SerializeToString()
    return Network(graph, inputs, outputs, open_session(graph, "the policy"), batched=False)


def _try_out(session: Any, feeds: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Each output that is a tensor."""
    try:
        results = session.run(None, feeds)
    except Exception as error:  # ONNX Runtime's errors share no narrower base
        shapes = ", ".join(f"{name!r:.60} of the shape {value.shape}" for name, value in feeds.items())
        raise UnfitGraphError(f"it fails on {shapes}: {cause_of(error).rstrip('.')}") from None
    named = zip(session.get_outputs(), results, strict=True)
    return {output.name: value for output, value in named if isinstance(value, np.ndarray)}
