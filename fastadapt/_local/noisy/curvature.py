"""The Hessian that a descent's model stands for. Differences in noise and the check by values read it."""

import math

from ..._compile.hints import Matrix, Vector
from ..._compile.jit import kernel
from ..._compile.struct import Struct
from ..._linalg.cholesky import factorise, solve_factored
from ..._linalg.vectors import clear, multiply, new_vectors, norm, scale
from ..bfgs.model import Model, symmetric_product

# A singular matrix is inverted after this share of each diagonal entry is added to it, and the second share
# of their mean. That of a fit is singular wherever a term of its model has died out.
_RIDGE, _RIDGE_OF_MEAN = 1e-9, 1e-11


class Curvature(Struct):
    STATE = ("model", "hessian")

    dim: int
    model: Model
    hessian: Matrix
    factor: Matrix  # work space

    def __init__(self, dim: int) -> None:
        self.dim, self.model = dim, Model(dim)
        self.hessian, self.factor = new_vectors(dim, dim), new_vectors(dim, dim)
        self.model.rescales = True


@kernel
def _invert(curvature: Curvature, matrix: Matrix, held: float, out: Matrix) -> bool:
    """Invert it among the free variables. Each other variable gets `held` on the diagonal of the result."""
    free, factor, ridge = curvature.model.free, curvature.factor, 0.0
    for axis in range(curvature.dim):
        ridge += _RIDGE_OF_MEAN * matrix[axis, axis] / curvature.dim
    for axis in range(curvature.dim):
        multiply(matrix[axis], free, factor[axis])
        scale(free[axis], factor[axis], factor[axis])
        factor[axis, axis] = (1 + _RIDGE) * matrix[axis, axis] + ridge if free[axis] else 1.0
    if not factorise(factor, curvature.dim):
        return False
    for axis in range(curvature.dim):
        clear(out[axis])
        out[axis, axis] = 1.0 if free[axis] else held
        solve_factored(factor, curvature.dim, out[axis])
    return True


@kernel
def read_model(curvature: Curvature) -> bool:
    """Set `hessian` from the model; False if there is none."""
    model = curvature.model
    model.exists = model.exists and _invert(
        curvature, model.inverse, 1 / model.typical_inverse, curvature.hessian
    )
    return model.exists


@kernel
def adopt_hessian(curvature: Curvature) -> None:
    """Make `hessian` the model, with all variables free."""
    model, trace = curvature.model, 0.0
    for axis in range(curvature.dim):
        model.free[axis], trace = 1.0, trace + curvature.hessian[axis, axis]
    model.exists = _invert(curvature, curvature.hessian, 0.0, model.inverse)
    model.typical_inverse = curvature.dim / trace


@kernel
def make_isotropic(curvature: Curvature, size: float) -> None:
    for axis in range(curvature.dim):
        clear(curvature.hessian[axis])
        curvature.hessian[axis, axis] = size
    adopt_hessian(curvature)


@kernel
def least_curvature(model: Model, soft: Vector) -> float:
    """Turn a direction into the softest of the model, by power iteration on its inverse."""
    least = math.inf
    for _ in range(3 if model.exists and norm(model.free) else 0):
        symmetric_product(model.inverse, soft, model.product)
        least = 1 / norm(model.product)
        scale(least, model.product, soft)
    return least
