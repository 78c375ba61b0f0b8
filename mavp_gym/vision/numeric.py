"""CasADi expressions as functions of NumPy arrays. They need no compiling, and beside OpenCV they cost little."""

from collections.abc import Callable, Sequence

import casadi as ca
import numpy as np

from mavp_gym.vehicles.base import Expr

Numeric = Callable[..., list[np.ndarray]]


def numeric(name: str, inputs: Sequence[Expr], outputs: Sequence[Expr]) -> Numeric:
    """Columns come back flat. It works through buffers, as CasADi's conversions would take longer than the sums."""
    function = ca.Function(name, list(inputs), [ca.densify(output) for output in outputs], {"cse": True})
    shapes = [output.shape[:1] if output.is_column() else output.shape for output in outputs]

    def call(*arguments: np.ndarray | float) -> list[np.ndarray]:
        buffer, evaluate = function.buffer()
        given = [np.ravel(argument, "F").astype(float) for argument in arguments]
        results = [np.empty(shape[::-1]) for shape in shapes]
        for index, argument in enumerate(given):
            buffer.set_arg(index, argument.data)
        for index, result in enumerate(results):
            buffer.set_res(index, result.data)
        evaluate()
        return [result.T for result in results]

    return call
