"""Square roots and quotients in single precision that are the same, to the last bit, on every device.

A CPU rounds them correctly, as IEEE 754 asks. XLA compiles them for a GPU to approximate instructions, and one
wrong bit can move a cost by one step and so break a tie. Here a rough guess is corrected by its remainder. The
remainder is a difference of 48-bit products, but it is small, so 32-bit arithmetic that wraps around gets it exactly.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

_FRACTION = 23  # the bits of a single-precision number after its leading 1
_BIAS = 127


def nearest_whole(x: Float[Array, "..."]) -> Int[Array, "..."]:
    """Round values below 2**22 to integers. A plain cast guards against overflow, and that is much slower."""
    magic = np.float32(3 << 22)
    return lax.bitcast_convert_type(jnp.rint(x) + magic, jnp.int32) - magic.view(np.int32)


def _split(x: Float[Array, "..."]) -> tuple[Int[Array, "..."], Int[Array, "..."]]:
    """A positive number as `digits * 2**exponent`, with 24 binary digits."""
    bits = lax.bitcast_convert_type(x, jnp.int32)
    digits = bits & ((1 << _FRACTION) - 1) | (1 << _FRACTION)
    return digits, (bits >> _FRACTION) - _BIAS - _FRACTION


def _power_of_two(exponent: Int[Array, "..."]) -> Float[Array, "..."]:
    return lax.bitcast_convert_type((exponent + _BIAS) << _FRACTION, jnp.float32)


def _rough_inverse_root(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """1 / sqrt(x) to within a few last bits: halve the exponent, then take Newton's steps."""
    guess = lax.bitcast_convert_type(0x5F3759DF - (lax.bitcast_convert_type(x, jnp.int32) >> 1), jnp.float32)
    for _ in range(3):
        guess = guess * (1.5 - 0.5 * x * guess * guess)
    return guess


@jax.jit
def corrected_root(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """The correctly rounded root of numbers that are positive or zero."""
    digits, exponent = _split(x)
    shift = _FRACTION + ((exponent + 1) & 1)  # leaves an even exponent, and a root of 24 digits
    widened = digits.astype(jnp.float32) * _power_of_two(shift)
    inverse = _rough_inverse_root(widened)
    root = (widened * inverse).astype(jnp.int32)
    root += nearest_whole(((digits << shift) - root * root).astype(jnp.float32) * inverse * 0.5)
    rest = (digits << shift) - root * root
    root = root + (rest > root) - (rest <= -root)
    return jnp.where(x > 0, root.astype(jnp.float32) * _power_of_two((exponent - shift) >> 1), 0)


@jax.jit
def corrected_quotient(top: Float[Array, "..."], bottom: Float[Array, "..."]) -> Float[Array, "..."]:
    """The correctly rounded `top / bottom`, for a positive bottom and a top that is positive or zero."""
    (above, top_exponent), (below, bottom_exponent) = _split(top), _split(bottom)
    shift = _FRACTION + (above < below).astype(jnp.int32)  # leaves a quotient of 24 digits
    inverse = _rough_inverse_root(below.astype(jnp.float32)) ** 2
    ratio = (above.astype(jnp.float32) * _power_of_two(shift) * inverse).astype(jnp.int32)
    ratio += nearest_whole(((above << shift) - ratio * below).astype(jnp.float32) * inverse)
    rest = (above << shift) - ratio * below
    ratio = ratio + (2 * rest > below) - (2 * rest < -below)
    return jnp.where(top > 0, ratio.astype(jnp.float32) * _power_of_two(top_exponent - bottom_exponent - shift), 0)


def square_root(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """`corrected_root`, for which a CPU has an instruction."""
    return lax.platform_dependent(x, cpu=jnp.sqrt, default=corrected_root)


def quotient(top: Float[Array, "..."], bottom: Float[Array, "..."]) -> Float[Array, "..."]:
    """`corrected_quotient`, for which a CPU has an instruction."""
    return lax.platform_dependent(top, bottom, cpu=jnp.divide, default=corrected_quotient)


def divide_whole(
    top: Int[Array, "..."], bottom: Int[Array, "..."], roughly: Float[Array, "..."]
) -> tuple[Int[Array, "..."], Int[Array, "..."]]:
    """`divmod`, given the quotient to within a half. It vectorises, which integer division does not.

    `top` may have wrapped around.
    """
    guess = nearest_whole(roughly)
    rest = top - guess * bottom
    return jnp.where(rest < 0, guess - 1, guess), jnp.where(rest < 0, rest + bottom, rest)
