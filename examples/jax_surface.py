"""The stable states on Müller and Brown's (1979) model of a reaction, in JAX: many points in each call."""

import jax
import numpy as np
from jax import numpy as jnp

import fastadapt

jax.config.update("jax_enable_x64", True)

HEIGHTS = np.array([-200.0, -100.0, -170.0, 15.0])
CENTRES = np.array([[1.0, 0.0], [0.0, 0.5], [-0.5, 1.5], [-1.0, 1.0]])
SHAPES = np.array([[-1.0, 0.0, -10.0], [-1.0, 0.0, -10.0], [-6.5, 11.0, -6.5], [0.7, 0.6, 0.7]])


def energy(x: jax.Array) -> jax.Array:
    """At one point."""
    u, v = (x - CENTRES).T
    return jnp.sum(HEIGHTS * jnp.exp(SHAPES[:, 0] * u * u + SHAPES[:, 1] * u * v + SHAPES[:, 2] * v * v))


def states() -> fastadapt.Result:
    # The points come as columns, and the values and the gradients go back along their last axis.
    batched = jax.jit(jax.vmap(jax.value_and_grad(energy), in_axes=1, out_axes=-1))
    return fastadapt.solve(batched, [(-1.5, 1.2), (-0.5, 2.0)], jac=True, vectorized=True, rng=0)


if __name__ == "__main__":
    print(states())
