"""Gradient descent from many starts at once."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from .._runtime.progress import progress_bar

Loss = Callable[[Any, Float[Array, "parameter start"], Any, Float[Array, ""]], Float[Array, "start"]]
"""Of (static structure, parameters, data, the fraction of the descent that is done)."""

_ADAM = optax.scale_by_adam(b1=0.9, b2=0.98)
_PATIENCE = 6


@partial(jax.jit, static_argnums=(0, 1))
def _step(loss: Loss, static: Any, state: tuple[Array, Array, Any], data: Any, done: Array, rate: Array) -> Any:
    now, last_good, moments = state
    values, pull_back = jax.vjp(lambda x: loss(static, x, data, done), now)
    slope = pull_back(jnp.ones_like(values))[0]
    sound = (jnp.isfinite(values) & jnp.isfinite(slope).all(0))[None]
    # Each start is clipped and, if it diverged, backed off on its own.
    slope = jnp.where(sound, slope, 0)
    move, moments = _ADAM.update(slope / jnp.maximum(jnp.linalg.norm(slope, axis=0, keepdims=True), 1), moments)
    return (
        jnp.where(sound, now - rate * jnp.asarray(move), (now + last_good) / 2),
        jnp.where(sound, now, last_good),
        moments,
    ), values


def descend(
    loss: Loss, static: Any, starts: np.ndarray, data: Any, steps: int, rate: float, progress: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Adam with a cosine decay. Returns the final parameters and their losses, infinite for a start that failed."""
    first, data = jnp.asarray(starts, float), jax.device_put(data)
    state, values = (first, first, _ADAM.init(first)), np.empty(0)
    failures, lost = np.zeros(starts.shape[1], int), np.zeros(starts.shape[1], bool)
    with progress_bar(steps + 1, "descending", progress) as bar:
        for done in np.linspace(0, 1, steps + 1)[:-1].tolist() + [1.0]:
            state, values = _step(loss, static, state, data, done, rate * float(1 + np.cos(np.pi * done)) / 2)
            values = np.nan_to_num(np.asarray(values, float), nan=np.inf, posinf=np.inf)
            failures = (failures + 1) * np.isinf(values)
            if (hopeless := failures >= _PATIENCE).any() and np.isfinite(values).any():
                # A solver that keeps failing is slow, so that place in the batch shadows the best start.
                lost |= hopeless
                source = np.where(hopeless, values.argmin(), np.arange(lost.size))
                state = jax.tree.map(lambda x, source=source: x[:, source] if x.ndim else x, state)
            bar.update()
    return np.where(lost, starts, np.asarray(state[1])), np.where(lost, np.inf, values)
