"""Random words that can be drawn one at a time, in any order.

They are the words of `jax.random.bits` under its default generator, Threefry (Salmon et al. 2011). JAX draws only
whole arrays, in a loop on a CPU. A sweep wants the delays of every candidate and the rest of a few, fused into
the kernel that uses them.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, UInt32

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)


class Key(NamedTuple):
    high: UInt32[Array, "..."]
    low: UInt32[Array, "..."]


def fold_in(key: Key, number: ArrayLike) -> Key:
    """As `jax.random.fold_in`: the number, enciphered with the key."""
    schedule = key.high, key.low, key.high ^ key.low ^ _PARITY
    high, low = key.high, key.low + jnp.asarray(number).astype(jnp.uint32)
    for turn in range(1, 6):
        for rotation in _ROTATIONS[(turn - 1) % 2]:
            high = high + low
            low = ((low << rotation) | (low >> (32 - rotation))) ^ high
        high, low = high + schedule[turn % 3], low + schedule[(turn + 1) % 3] + turn
    return Key(high, low)


def make_key(seed: Array, *numbers: Array) -> Key:
    """`jax.random.key(seed)`, with some numbers folded in."""
    key = Key(jnp.zeros(seed.shape, jnp.uint32), seed.astype(jnp.uint32))
    for number in numbers:
        key = fold_in(key, number)
    return key


def random_word(key: Key, index: ArrayLike) -> UInt32[Array, "..."]:
    """Element `index` of the flattened `jax.random.bits(key, shape)`."""
    high, low = fold_in(key, index)
    return high ^ low
