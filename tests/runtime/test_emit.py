"""Each operation of the emitter against XLA."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from gpuclock._boolean.kernels.bits import take
from gpuclock._runtime.devices import double_precision
from gpuclock._runtime.emit import cpu, ptx, translate
from gpuclock._runtime.emit.elementwise import RULES, funnel_shift
from gpuclock._runtime.emit.ir import EmitError

pytestmark = pytest.mark.skipif(jax.default_backend() != "cpu", reason="XLA's results on a CPU are the reference")

INTEGERS = (np.uint8, np.int16, np.int32, np.uint32, np.int64)
FLOATS = (np.float32, np.float64)
ALL = (np.bool_, *INTEGERS, *FLOATS)


def awkward(dtype):
    """Values at and around every edge of a type. There are no subnormal floats, which XLA flushes to zero."""
    if dtype in FLOATS:
        sizes = [0, 0.3, 0.5, 1, 1.5, 2.5, 7, 255.5, 256, 32768, 2**31, 2**32, 1e19, np.inf]
        return np.array([*sizes, *np.negative(sizes[1:]), np.nan], dtype)
    if dtype is np.bool_:
        return np.array([False, True] * 4)
    limits, bits = np.iinfo(dtype), 8 * np.dtype(dtype).itemsize
    small = np.array([-7, -2, -1, 0, 1, 2, 3, 7, bits - 1, bits, bits + 1, 100]).astype(dtype)
    return np.append(small, np.array([limits.min, limits.min + 1, limits.max - 1, limits.max], dtype))


def check(kernel, shared, lanes):
    with double_precision():
        expected = jax.jit(kernel)(shared, lanes)
        found = cpu.vector_kernel(kernel, (), shared, lanes)(shared, lanes)
    for one, other in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_array_equal(one, other, strict=True)


def on_one(function):
    return lambda x, _: function(x)


OPERATIONS = {
    **{name: (getattr(lax, name), INTEGERS + FLOATS) for name in ("add", "sub", "mul", "div", "max", "min")},
    **{name: (getattr(lax, name), ALL) for name in ("eq", "ne", "lt", "le", "gt", "ge")},
    **{name: (getattr(lax, f"bitwise_{name}"), (np.bool_, *INTEGERS)) for name in ("and", "or", "xor")},
    **{name: (getattr(lax, name), INTEGERS) for name in RULES if name.startswith("shift") or name == "rem"},
    **{name: (on_one(getattr(lax, name)), INTEGERS) for name in ("population_count", "clz")},
    **{name: (on_one(getattr(lax, name)), INTEGERS + FLOATS) for name in ("neg", "sign")},
    "not": (on_one(lax.bitwise_not), (np.bool_, *INTEGERS)),
    "abs": (on_one(lax.abs), (np.int16, np.int32, *FLOATS)),
    "sqrt": (on_one(lax.sqrt), FLOATS),
    "round": (lambda x, _: (jnp.rint(x), lax.round(x)), FLOATS),
    "funnel_shift": (lambda x, y: funnel_shift(x * 2654435761, y, (x + y) & 31), (np.uint32,)),
    "select_n": (lambda x, y: (lax.select(x < y, x, y), lax.select_n((x == y) + 1 * (x <= y), x, y, x)), ALL),
    "convert_element_type": (lambda x, _: [x.astype(dtype) for dtype in ALL], ALL),
    "bitcast_convert_type": (lambda x, _: x.view(f"i{x.dtype.itemsize}"), (np.uint8, np.uint32, *FLOATS)),
}


def test_every_rule_is_tried():
    assert set(OPERATIONS) == set(RULES)


@pytest.mark.parametrize("name", OPERATIONS)
def test_an_elementwise_operation_equals_xla(name):
    operation, dtypes = OPERATIONS[name]
    pairs = [np.resize(list(itertools.product(awkward(dtype), repeat=2)), (800, 2)).T.copy() for dtype in dtypes]
    check(lambda _, lanes: [operation(*pair) for pair in lanes], None, pairs)


def collatz(_, x):
    def step(state):
        number, steps = state
        following = jnp.where(number % 2 == 0, number // 2, 3 * number + 1)
        return jnp.where(number > 1, following, number), steps + (number > 1)

    return lax.while_loop(lambda state: (state[0] > 1).any(), step, (x[0] + 1, 0 * x[0]))[1]


def running_sums(table, x):
    def step(total, rows):
        return total + rows[0] * rows[1][3], total

    total, earlier = lax.scan(step, x[0], (x, table[:6]))
    return total, jnp.concatenate([x, earlier, x])[4:]


STRUCTURES = {
    "broadcast": lambda table, x: table[:3, :2][..., None] + x[:2][None],
    "slice": lambda _, x: lax.slice_in_dim(x, 1, 6, 2) + x[2],
    "transpose and reshape": lambda _, x: x.reshape(2, 3, -1).swapaxes(0, 1).reshape(6, -1),
    "stack": lambda _, x: jnp.stack(list(x)[::-1], 0) + jnp.stack([x, x], 1)[:, 0],
    "iota": lambda _, x: x * jnp.arange(6, dtype=jnp.int32)[:, None],
    "dynamic slice": lambda table, x: [lax.dynamic_slice_in_dim(x + 1, table[0, 0] % 2 + n, 2) for n in (1, 99)],
    "look-up": lambda table, x: (take(table[2], x[0]), take(table, slice(None), x[1]), take(table, x[2]).T),
    "any": lambda _, x: (x > 30).any(0),
    "while": collatz,
    "scan": running_sums,
    "platform": lambda _, x: lax.platform_dependent(lax.optimization_barrier(x), cpu=jnp.negative, default=jnp.abs),
}


@pytest.mark.parametrize("name", STRUCTURES)
def test_a_structure_equals_xla(name):
    rng = np.random.default_rng(0)
    check(STRUCTURES[name], rng.integers(0, 99, (40, 37), np.int32), rng.integers(0, 37, (6, 77), np.int32))


@pytest.mark.parametrize("dtype", ALL)
@pytest.mark.parametrize("columns", [1, 3, 19])
def test_arrays_are_read_however_they_lie(dtype, columns):
    rows = np.random.default_rng(0).integers(0, 100, (2 * 45, 2 * columns)).astype(dtype)
    views = [
        rows[:45, :columns],
        rows[::2, ::2],
        rows[:44:-1, columns:],
        np.broadcast_to(rows[0, :columns], (45, columns)),
    ]
    check(lambda _, lanes: [x.astype(float) for x in lanes], None, [view.T for view in views])


@pytest.mark.parametrize("count, share", [(1, 1), (31, 1), (33, 1), (200, 0.02), (200, 0.6), (200, 0)])
def test_inside_a_jax_program_the_wanted_lanes_are_run(count, share):
    rng = np.random.default_rng(count)
    lanes, wanted = rng.integers(0, 999, (1, count), np.int32), rng.random(count) < share
    found = jax.jit(lambda *arrays: cpu.call_on_cpu(collatz, (), None, *arrays))(lanes, wanted)
    np.testing.assert_array_equal(np.asarray(found)[wanted], np.asarray(collatz(None, jnp.asarray(lanes)))[wanted])


@pytest.mark.parametrize(
    "kernel, reason",
    [
        (lambda _, x: jnp.sin(x), "sin is not supported"),
        (lambda _, x: x - x[:, 0, None], "one lane cannot be picked"),
        (lambda _, x: x + jnp.arange(x.shape[1]), "does not know its place"),
        (lambda _, x: x.astype(jnp.float16), "float16 is not supported"),
        (lambda _, x: lax.cond((x > 0).any(), jnp.abs, jnp.negative, x), "platform alone"),
    ],
)
def test_what_is_not_lanewise_is_refused(kernel, reason):
    with pytest.raises(EmitError, match=reason):
        cpu.vector_kernel(kernel, (), None, np.zeros((1, 40), np.float32))


def test_ptx_is_one_entry_with_a_parameter_for_each_array():
    jaxpr, _ = translate.traced(running_sums, np.zeros((6, 4), np.int32), np.zeros((6, 1), np.int32))
    code = ptx._ptx(jaxpr, 1, True, 1000)
    assert code.count(".entry") == 1 and "lanes_param_4" in code and "lanes_param_5" not in code
