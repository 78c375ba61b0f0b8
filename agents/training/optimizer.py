"""Muon (Jordan et al., "Muon: An optimizer for hidden layers in neural networks") beside Adam."""

import math
from collections.abc import Iterable
from typing import Any

import torch

from mavp_gym.agents.recipes.phase_settings import Phase

MOMENTUM = 0.9
NARROWEST = 16  # narrower matrices are taken for output layers, which Adam suits better
QUINTIC = (3.4445, -4.7750, 2.0315)  # of the Newton-Schulz iteration


class Muon(torch.optim.AdamW):
    """Steps each hidden matrix along its orthogonalised momentum, and leaves the rest to Adam.

    torch's own Muon takes only matrices, and always works in bfloat16, which most CPUs emulate slowly.

    Args:
        parameters: The tensors or groups to train, as for any torch optimiser.
        work_type: The type in which matrices are orthogonalised.
        outputs: More parameters to leave to Adam, such as a wide last layer's.
        **options: Those of `torch.optim.AdamW`, such as `lr` and `weight_decay`.
    """

    def __init__(
        self,
        parameters: Iterable[Any],
        work_type: torch.dtype = torch.float32,
        outputs: Iterable[Any] = (),
        **options: Any,
    ) -> None:
        super().__init__(parameters, **options)
        self.work_type = work_type
        self.outputs = set(outputs)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"work_type": self.work_type, "outputs": self.outputs}

    def _is_hidden_matrix(self, weight: torch.Tensor) -> bool:
        return weight.ndim == 2 and min(weight.shape) >= NARROWEST and weight not in self.outputs

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            for weight in group["params"]:
                if weight.grad is None or not self._is_hidden_matrix(weight):
                    continue
                state = self.state[weight]
                if not state:
                    state.update(step=torch.zeros(()), momentum=torch.zeros_like(weight))
                momentum = state["momentum"].lerp_(weight.grad, 1 - MOMENTUM)
                direction = orthogonalise(weight.grad.lerp(momentum, MOMENTUM).to(self.work_type))
                size = 0.2 * math.sqrt(max(weight.shape))  # as large as Adam's, so one rate serves both
                weight.mul_(1 - group["lr"] * group["weight_decay"])
                weight.add_(direction, alpha=-group["lr"] * size)
                weight.grad = None  # so Adam passes over it
        return super().step(closure)


def orthogonalise(matrix: torch.Tensor) -> torch.Tensor:
    """The matrix with the same singular vectors, and singular values near 1."""
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalise(matrix.T).T
    a, b, c = QUINTIC
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = torch.addmm(matrix, torch.addmm(gram, gram, gram, beta=b, alpha=c), matrix, beta=a)
    return matrix


def build_optimizer(
    parameters: Iterable[Any], phase: Phase, bfloat16: bool, outputs: Iterable[Any] = ()
) -> torch.optim.Optimizer:
    options: dict[str, Any] = {"lr": phase.learning_rate, "weight_decay": phase.weight_decay, "foreach": True}
    if phase.optimizer == "adam":
        return torch.optim.AdamW(parameters, **options)
    return Muon(parameters, torch.bfloat16 if bfloat16 else torch.float32, outputs, **options)
