"""JAX's elementwise primitives in LLVM, with XLA's results where LLVM's own are undefined.

A rule takes the function being written, the type of the operands, and one element of each. A float may come out as
another NaN than XLA's, or as the other zero from `max` and `min`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import lax

from .ir import EmitError, Function, Value, constant, element_type

Rule = Callable[..., Value]


def _arithmetic(on_integers: str, on_floats: str, f: Function, dtype: np.dtype, x: Value, y: Value, **_: Any) -> Value:
    return f.binary(on_floats if dtype.kind == "f" else on_integers, x, y)


def _compare(relation: str, f: Function, dtype: np.dtype, x: Value, y: Value) -> Value:
    if dtype.kind == "f":
        return f.binary(f"fcmp {'u' if relation == 'ne' else 'o'}{relation}", x, y)
    sign = "" if relation in ("eq", "ne") else "s" if dtype.kind == "i" else "u"
    return f.binary(f"icmp {sign}{relation}", x, y)


def _extreme(relation: str, f: Function, dtype: np.dtype, x: Value, y: Value) -> Value:
    """NaN wins."""
    wins = _compare(relation, f, dtype, x, y)
    return f.select(f.binary("or", wins, f.binary("fcmp uno", x, x)) if dtype.kind == "f" else wins, x, y)


def _shift(operation: str, f: Function, dtype: np.dtype, x: Value, count: Value) -> Value:
    """A shift by the whole word or more leaves zeros, or for an arithmetic shift the sign."""
    bits = 8 * dtype.itemsize
    beyond = f.binary("ashr", x, bits - 1) if operation == "ashr" else constant(0, dtype)
    return f.select(f.binary("icmp ult", count, bits), f.binary(operation, x, count), beyond)


def _divide(operation: str, f: Function, dtype: np.dtype, x: Value, y: Value) -> Value:
    """A processor traps on an integer division by 0, and on one by -1 that overflows."""
    if dtype.kind == "f":
        return f.binary(f"f{operation}", x, y)
    is_signed, is_zero = dtype.kind == "i", f.binary("icmp eq", y, 0)
    traps = is_zero
    if is_signed:
        overflows = f.binary("and", f.binary("icmp eq", x, int(np.iinfo(dtype).min)), f.binary("icmp eq", y, -1))
        traps = f.binary("or", traps, overflows)
    result = f.binary(f"{'s' if is_signed else 'u'}{operation}", x, f.select(traps, constant(1, dtype), y))
    return f.select(is_zero, constant(-1, dtype) if operation == "div" else x, result)


def _intrinsic(name: str, f: Function, dtype: np.dtype, x: Value, **_: Any) -> Value:
    return f.intrinsic(name, [x.type], x.type, x)


def _negate(f: Function, dtype: np.dtype, x: Value) -> Value:
    return f.assign(x.type, f"fneg {x}") if dtype.kind == "f" else f.binary("sub", constant(0, dtype), x)


def _absolute(f: Function, dtype: np.dtype, x: Value) -> Value:
    return _intrinsic("fabs", f, dtype, x) if dtype.kind == "f" else _extreme("gt", f, dtype, x, _negate(f, dtype, x))


def _sign(f: Function, dtype: np.dtype, x: Value) -> Value:
    zero = constant(0, dtype)
    if_not_positive = f.select(_compare("lt", f, dtype, x, zero), constant(-1, dtype), x)
    return f.select(_compare("gt", f, dtype, x, zero), constant(1, dtype), if_not_positive)


def _round(f: Function, dtype: np.dtype, x: Value, rounding_method: lax.RoundingMethod) -> Value:
    return _intrinsic("rint" if rounding_method == lax.RoundingMethod.TO_NEAREST_EVEN else "round", f, dtype, x)


def _select(f: Function, dtype: np.dtype, which: Value, chosen: Value, *others: Value) -> Value:
    for number, other in enumerate(others, 1):
        chosen = f.select(f.binary("icmp eq", which, number), other, chosen)
    return chosen


def convert(f: Function, dtype: np.dtype, x: Value, new_dtype: np.dtype, **_: Any) -> Value:
    """A float that an integer cannot hold gives the nearest one, and NaN gives 0."""
    element, is_wider = element_type(new_dtype), new_dtype.itemsize >= dtype.itemsize
    if new_dtype.kind == "b":
        return _compare("ne", f, dtype, x, constant(0, dtype))
    if dtype.kind == "f" and new_dtype.kind == "f":
        return f.cast("fpext" if is_wider else "fptrunc", x, element)
    if dtype.kind == "f":
        type_ = x.type_with(element)
        return f.intrinsic("fptosi.sat" if new_dtype.kind == "i" else "fptoui.sat", [type_, x.type], type_, x)
    if new_dtype.kind == "f":
        return f.cast("sitofp" if dtype.kind == "i" else "uitofp", x, element)
    return f.cast("trunc" if not is_wider else "sext" if dtype.kind == "i" else "zext", x, element)


def _bitcast(f: Function, dtype: np.dtype, x: Value, new_dtype: np.dtype) -> Value:
    if new_dtype.itemsize != dtype.itemsize:
        raise EmitError("a bitcast must keep the size")
    return f.cast("bitcast", x, element_type(new_dtype))


@jax.jit
def funnel_shift(high: jax.Array, low: jax.Array, count: jax.Array) -> jax.Array:
    """The upper word of a pair that is shifted left by 0 to 31 bits. Processors have an instruction for it."""
    return (high << count) | (low >> (32 - count))


def _funnel_shift(f: Function, dtype: np.dtype, *operands: Value, **_: Any) -> Value:
    high, low, count = f.alike(*operands)
    return f.intrinsic("fshl", [high.type], high.type, high, low, count)


RULES: dict[str, Rule] = {
    **{name: partial(_arithmetic, name, f"f{name}") for name in ("add", "sub", "mul", "and", "or", "xor")},
    **{name: partial(_compare, name) for name in ("eq", "ne", "lt", "le", "gt", "ge")},
    **{name: partial(_divide, name) for name in ("div", "rem")},
    "max": partial(_extreme, "gt"),
    "min": partial(_extreme, "lt"),
    "shift_left": partial(_shift, "shl"),
    "shift_right_logical": partial(_shift, "lshr"),
    "shift_right_arithmetic": partial(_shift, "ashr"),
    "not": lambda f, dtype, x: f.binary("xor", x, -1),
    "population_count": partial(_intrinsic, "ctpop"),
    "clz": lambda f, dtype, x: f.intrinsic("ctlz", [x.type], x.type, x, constant(False, bool)),
    "sqrt": partial(_intrinsic, "sqrt"),
    "funnel_shift": _funnel_shift,
    "neg": _negate,
    "abs": _absolute,
    "sign": _sign,
    "round": _round,
    "select_n": _select,
    "convert_element_type": convert,
    "bitcast_convert_type": _bitcast,
}
