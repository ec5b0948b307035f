"""What a continuous Hopfield network (Ramsauer and others, 2021) recalls: the minima of its energy.

The network is in PyTorch and single precision, and autograd gives the gradients of a whole batch.
"""

import numpy as np
import torch

import fastadapt

PATTERNS = torch.tensor(np.random.default_rng(1).choice([-1.0, 1.0], (7, 6)), dtype=torch.float32)
SHARPNESS = 2.0


def energy(x: np.ndarray) -> tuple[torch.Tensor, torch.Tensor]:
    states = torch.tensor(x, dtype=torch.float32, requires_grad=True)  # a column for each point
    values = (states**2).sum(dim=0) / 2 - torch.logsumexp(SHARPNESS * PATTERNS @ states, dim=0) / SHARPNESS
    # Each value depends on its own column alone, so the gradient of their sum holds all the gradients.
    return values, torch.autograd.grad(values.sum(), states)[0]


def memories() -> fastadapt.Result:
    return fastadapt.solve(energy, [(-1.5, 1.5)] * 6, jac=True, vectorized=True, rng=0)


if __name__ == "__main__":
    print(memories())
