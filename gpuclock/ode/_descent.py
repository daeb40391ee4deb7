"""Gradient descent from many starts at once."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from .._devices import progress_bar

Loss = Callable[[Any, Float[Array, "parameter start"], Any, Float[Array, ""]], Float[Array, "start"]]
"""Of (static structure, parameters, data, the fraction of the descent that is done)."""

_ADAM = optax.scale_by_adam(b1=0.9, b2=0.98)


@partial(jax.jit, static_argnums=(0, 1))
def _step(loss: Loss, static: Any, state: tuple[Array, Array, Any], data: Any, done: Array, rate: Array) -> Any:
    now, last_good, moments = state
    values, pull_back = jax.vjp(lambda x: loss(static, x, data, done), now)
    slope = pull_back(jnp.ones_like(values))[0]
    sound = (jnp.isfinite(values) & jnp.isfinite(slope).all(0))[None]
    # Each start is clipped and, if it diverged, backed off on its own.
    slope = jnp.where(sound, slope, 0)
    move, moments = _ADAM.update(slope / jnp.maximum(jnp.linalg.norm(slope, axis=0, keepdims=True), 1), moments)
    return (jnp.where(sound, now - rate * move, (now + last_good) / 2), jnp.where(sound, now, last_good), moments), values


def descend(loss: Loss, static: Any, starts: np.ndarray, data: Any, steps: int, rate: float, progress: bool) -> tuple[np.ndarray, np.ndarray]:
    """Adam with a cosine decay. Returns the final parameters and their losses, infinite for a start that failed."""
    first, data = jnp.asarray(starts, float), jax.device_put(data)
    state, values = (first, first, _ADAM.init(first)), np.empty(0)
    with progress_bar(steps + 1, "descending", progress) as bar:
        for done in np.linspace(0, 1, steps + 1)[:-1].tolist() + [1.0]:
            state, values = _step(loss, static, state, data, done, rate * float(1 + np.cos(np.pi * done)) / 2)
            values = np.asarray(values, float)
            bar.update()
    return np.array(state[1], float), np.where(np.isfinite(values), values, np.inf)
