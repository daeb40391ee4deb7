"""Gradient descent from many starts at once, of which any may diverge."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, PyTree

from .._runtime.progress import progress_bar

Starts = Float[Array, "parameter start"]
Loss = Callable[[Any, Starts, Any, Float[Array, ""]], Float[Array, "start"]]
"""Of (static structure, parameters, data, the fraction of the descent that is done)."""

_ADAM = optax.scale_by_adam(b1=0.9, b2=0.98)
_PATIENCE = 6  # failures in a row, after which a start is given up


class _AdamState(NamedTuple):
    now: Starts
    last_good: Starts  # the latest point with a finite loss and gradient
    moments: optax.OptState


@partial(jax.jit, static_argnums=(0, 1))
def _step(
    loss: Loss, static: Hashable, state: _AdamState, data: PyTree, done: Array, rate: Array
) -> tuple[_AdamState, Float[Array, "start"]]:
    """Each start is clipped on its own and, if it has diverged, goes half way back."""
    losses, pull_back = jax.vjp(lambda starts: loss(static, starts, data, done), state.now)
    (gradient,) = pull_back(jnp.ones_like(losses))
    sound = (jnp.isfinite(losses) & jnp.isfinite(gradient).all(axis=0))[None]
    gradient = jnp.where(sound, gradient, 0)
    clipped = gradient / jnp.maximum(jnp.linalg.norm(gradient, axis=0, keepdims=True), 1)
    move, moments = _ADAM.update(clipped, state.moments)
    onward = jnp.where(sound, state.now - rate * jnp.asarray(move), (state.now + state.last_good) / 2)
    return _AdamState(onward, jnp.where(sound, state.now, state.last_good), moments), losses


def _copied(state: _AdamState, sources: np.ndarray) -> _AdamState:
    return jax.tree.map(lambda field: field[:, sources] if field.ndim else field, state)


def descend(
    loss: Loss, static: Hashable, starts: np.ndarray, data: PyTree, steps: int, rate: float, progress: bool
) -> tuple[Float[np.ndarray, "parameter start"], Float[np.ndarray, "start"]]:
    """Adam (Kingma and Ba 2015) with a cosine decay. Returns the parameters and losses, infinite for a failed start."""
    first, data = jnp.asarray(starts, float), jax.device_put(data)
    state, count = _AdamState(first, first, _ADAM.init(first)), starts.shape[1]
    losses, failures, lost = np.empty(count), np.zeros(count, int), np.zeros(count, bool)
    with progress_bar(steps + 1, "descending", progress) as bar:
        for done in [*np.linspace(0, 1, steps + 1)[:-1].tolist(), 1.0]:
            decayed = rate * float(1 + np.cos(np.pi * done)) / 2
            state, found = _step(loss, static, state, data, done, decayed)
            losses = np.nan_to_num(np.asarray(found, float), nan=np.inf, posinf=np.inf)
            failures = np.where(np.isinf(losses), failures + 1, 0)
            hopeless = failures >= _PATIENCE
            if hopeless.any() and np.isfinite(losses).any():
                # A solver that keeps failing is slow, so that place in the batch shadows the best start.
                lost |= hopeless
                state = _copied(state, np.where(hopeless, losses.argmin(), np.arange(count)))
            bar.update()
    return np.where(lost, starts, np.asarray(state.last_good)), np.where(lost, np.inf, losses)
