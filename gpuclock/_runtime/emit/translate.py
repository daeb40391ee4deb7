"""From a lane-wise kernel to LLVM IR, by running its jaxpr on symbols.

The kernel is traced with `LANES` lanes, a length that no other axis has. Here that axis has length 1, and its one
element is a vector. Every other axis is unrolled: an array is a NumPy array of `Value`s, or a view of `Memory`,
which is loaded only when something is computed from it. Long arrays stay in memory if they are only sliced, indexed,
joined and scanned over.

Lanes may affect each other only through `any`, which here looks at just the lanes of one vector. So it may decide
when a loop ends, but more turns than a lane needs must not change its result.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal
from jaxtyping import PyTree

from .elementwise import RULES, convert
from .ir import EmitError, Function, Memory, Value, constant, element_type

LANES = 2**30 + 3
_MOST_ELEMENTS = 1 << 26  # of a table, so that 32 bits reach all its bytes
_FEW = 16  # elements, which are not worth a loop
Symbolic = np.ndarray | Memory


def traced(kernel: Callable[[PyTree, PyTree], PyTree], shared: PyTree, lanes: PyTree) -> tuple[Any, PyTree]:
    """The jaxpr of `kernel(shared, lanes)`, and the shapes of its results. Only shapes and types are read."""
    shared = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), shared)
    lanes = jax.tree.map(lambda x: jax.ShapeDtypeStruct((*x.shape[:-1], LANES), x.dtype), lanes)
    return jax.make_jaxpr(kernel, return_shape=True)(shared, lanes)


def shape_of(aval: Any) -> tuple[int, ...]:
    if any(size > LANES // 2 and size != LANES for size in aval.shape):
        raise EmitError("the axis of lanes cannot be cut or merged")
    return tuple(1 if size == LANES else size for size in aval.shape)


def memory_of(aval: Any, base: Value, pitch: Value | int, lanes: Sequence[int] | bool, is_input: bool) -> Memory:
    """An argument or a result, whose rows are `pitch` bytes apart."""
    if np.prod(shape_of(aval), dtype=int) > _MOST_ELEMENTS:
        raise EmitError(f"an array has more than {_MOST_ELEMENTS:,} elements")
    offsets = np.arange(np.prod(shape_of(aval), dtype=int)).reshape(shape_of(aval))
    return Memory(base, np.dtype(aval.dtype), offsets, pitch, lanes, is_input)


def _each(rule: Callable[..., Value], *arrays: Any) -> np.ndarray:
    return np.asarray(np.frompyfunc(rule, len(arrays), 1)(*arrays), object)


def _constants(array: Any, aval: Any) -> np.ndarray:
    return _each(partial(constant, dtype=aval.dtype), np.asarray(array))


def _view(array: Symbolic, rearrange: Callable[[np.ndarray], Any]) -> Symbolic:
    return array.view(rearrange) if isinstance(array, Memory) else np.asarray(rearrange(array), object)


def _rearranged(name: str, params: dict[str, Any], shape: tuple[int, ...], x: np.ndarray) -> np.ndarray:
    """The primitives that only move elements. `shape` is that of the result."""
    if name == "broadcast_in_dim":
        new_axes = [axis for axis in range(len(shape)) if axis not in params["broadcast_dimensions"]]
        return np.broadcast_to(np.expand_dims(x, new_axes), shape)
    if name == "slice":
        return x[
            (*map(slice, params["start_indices"], params["limit_indices"], params["strides"] or [1] * x.ndim), ...)
        ]
    return x.transpose(params["permutation"]) if name == "transpose" else x.reshape(shape)


def _unchanged(outer: Sequence[Any], inner: Sequence[Any]) -> int:
    return sum(one.aval.ndim == other.aval.ndim for one, other in zip(outer, inner, strict=True))


class Translator:
    """Writes jaxprs into a function. A primitive that is not elementwise has a method of its name."""

    def __init__(self, function: Function) -> None:
        self.f = function

    def run(self, closed: Any, arguments: Sequence[Symbolic]) -> list[Symbolic]:
        jaxpr = closed.jaxpr
        known: dict[Any, Symbolic] = {}
        known |= {name: _constants(x, name.aval) for name, x in zip(jaxpr.constvars, closed.consts, strict=True)}
        known |= dict(zip(jaxpr.invars, arguments, strict=True))

        def read(name: Any) -> Symbolic:
            return _constants(name.val, name.aval) if isinstance(name, Literal) else known[name]

        for equation in jaxpr.eqns:
            results = self._apply(equation, list(map(read, equation.invars)))
            known.update(zip(equation.outvars, results, strict=True))
        return list(map(read, jaxpr.outvars))

    def _apply(self, equation: Any, inputs: list[Symbolic]) -> list[Symbolic]:
        name, params = equation.primitive.name, equation.params
        if name == "jit" and params["name"] == "funnel_shift":
            name, params = params["name"], {}
        if name in ("slice", "dynamic_slice", "gather") and LANES in equation.invars[0].aval.shape:
            if LANES not in params.get("slice_sizes", equation.outvars[0].aval.shape):
                raise EmitError("one lane cannot be picked out")
        if name in RULES:
            rule = partial(RULES[name], self.f, np.dtype(equation.invars[0].aval.dtype), **params)
            return [_each(rule, *map(self._values, inputs))]
        if name in ("broadcast_in_dim", "reshape", "slice", "squeeze", "transpose"):
            aval = equation.outvars[0].aval
            if name == "reshape" and isinstance(inputs[0], Memory) and not inputs[0].is_contiguous:
                inputs = [self._values(inputs[0])]  # its new axes would not be evenly spaced
            return [_view(inputs[0], partial(_rearranged, name, params, shape_of(aval)))]
        if name in ("copy", "optimization_barrier"):
            return inputs
        if name in ("jit", "closed_call", "custom_jvp_call"):
            return self.run(params.get("jaxpr") or params["call_jaxpr"], inputs)
        if not hasattr(self, f"_{name}"):
            raise EmitError(f"the primitive {name} is not supported")
        return getattr(self, f"_{name}")(equation, *inputs)

    def _values(self, array: Symbolic) -> np.ndarray:
        return self.f.load(array) if isinstance(array, Memory) else array

    def _allocate(self, aval: Any) -> Memory:
        return self.f.allocate(shape_of(aval), np.dtype(aval.dtype), LANES in aval.shape)

    def _in_memory(self, array: Symbolic, aval: Any) -> Memory:
        if isinstance(array, Memory):
            return array
        memory = self._allocate(aval)
        self.f.store(memory, array)
        return memory

    def _index(self, value: Value, dtype: Any, most: int | None) -> Value:
        """As 64 bits, and unless `most` is None, from 0 to that."""
        wide = np.dtype(np.int64)
        value = convert(self.f, np.dtype(dtype), value, wide)
        if most is None:
            return value
        return RULES["min"](self.f, wide, RULES["max"](self.f, wide, value, constant(0, wide)), constant(most, wide))

    # Arrays

    def _iota(self, equation: Any) -> list[Symbolic]:
        aval, axis = equation.outvars[0].aval, equation.params["dimension"]
        if aval.shape[axis] == LANES:
            raise EmitError("a lane does not know its place")
        return [_constants(np.indices(shape_of(aval))[axis], aval)]

    def _joined(self, aval: Any, axis: int, parts: Sequence[Symbolic]) -> list[Symbolic]:
        if np.prod(shape_of(aval)) <= _FEW or not any(isinstance(part, Memory) for part in parts):
            return [np.concatenate(list(map(self._values, parts)), axis)]
        whole, start = self._allocate(aval), 0
        for part in parts:
            places = range(start, start + part.shape[axis])
            self.f.store(whole.view(partial(np.take, indices=places, axis=axis)), part)
            start = places.stop
        return [whole]

    def _concatenate(self, equation: Any, *parts: Symbolic) -> list[Symbolic]:
        return self._joined(equation.outvars[0].aval, equation.params["dimension"], parts)

    def _stack(self, equation: Any, *parts: Symbolic) -> list[Symbolic]:
        axis = equation.params["axis"]
        expanded = [_view(part, partial(np.expand_dims, axis=axis)) for part in parts]
        return self._joined(equation.outvars[0].aval, axis, expanded)

    def _unstack(self, equation: Any, array: Symbolic) -> list[Symbolic]:
        axis = equation.params["axis"]
        return [_view(array, partial(np.take, indices=place, axis=axis)) for place in range(array.shape[axis])]

    def _dynamic_slice(self, equation: Any, array: Symbolic, *starts: Symbolic) -> list[Symbolic]:
        memory, shape = self._in_memory(array, equation.invars[0].aval), shape_of(equation.outvars[0].aval)
        for axis, (start, name) in enumerate(zip(starts, equation.invars[1:], strict=True)):
            if spare := memory.shape[axis] - shape[axis]:
                memory = self.f.shifted(memory, axis, self._index(self._values(start).item(), name.aval.dtype, spare))
        return [memory.view(lambda offsets: offsets[tuple(map(slice, shape))])]

    def _gather(self, equation: Any, array: Symbolic, indices: Symbolic) -> list[Symbolic]:
        """A look-up along one axis of a table, by an index for each lane that is promised to be in bounds."""
        table, numbers = self._in_memory(array, equation.invars[0].aval), equation.params["dimension_numbers"]
        aval, index = equation.outvars[0].aval, self._values(indices)
        is_plain = numbers.start_index_map == numbers.collapsed_slice_dims and not numbers.operand_batching_dims
        if not is_plain or index.size != 1 or equation.params["mode"] != jax.lax.GatherScatterMode.PROMISE_IN_BOUNDS:
            raise EmitError("only a look-up along one axis, within bounds, is supported")
        index = self._index(index.item(), equation.invars[1].aval.dtype, None)
        picked = self.f.shifted(table, numbers.start_index_map[0], index)
        first = tuple(map(slice, equation.params["slice_sizes"]))
        picked = picked.view(lambda offsets: offsets[first].reshape(shape_of(aval)))
        if picked.offsets.size <= _FEW or picked.is_a_row_for_each_lane:
            return [self.f.load(picked)]
        result = self._allocate(aval)
        self.f.store(result, picked)
        return [result]

    def _reduce_or(self, equation: Any, array: Symbolic) -> list[Symbolic]:
        axes, aval = equation.params["axes"], equation.invars[0].aval
        either: Any = np.frompyfunc(partial(self.f.binary, "or"), 2, 1)
        values = np.asarray(reduce(either.reduce, sorted(axes, reverse=True), self._values(array)), object)

        def across_lanes(x: Value) -> Value:
            return self.f.intrinsic("vector.reduce.or", [x.type], x.element, x) if x.is_vector else x

        return [_each(across_lanes, values) if any(aval.shape[axis] == LANES for axis in axes) else values]

    # Control flow

    def _variables(self, names: Sequence[Any]) -> list[np.ndarray]:
        def for_array(aval: Any) -> np.ndarray:
            element = element_type(np.dtype(aval.dtype))
            type_ = self.f.vector(element) if LANES in aval.shape else element
            return _each(lambda _: self.f.variable(type_), np.empty(shape_of(aval)))

        return [for_array(name.aval) for name in names]

    def _read(self, variables: Sequence[np.ndarray]) -> list[Symbolic]:
        return [_each(self.f.read, array) for array in variables]

    def _write(self, variables: Sequence[np.ndarray], arrays: Sequence[Symbolic]) -> None:
        for own, array in zip(variables, arrays, strict=True):
            for variable, value in zip(own.flat, self._values(array).flat, strict=True):
                self.f.write(variable, value)

    def _while(self, equation: Any, *inputs: Symbolic) -> list[Symbolic]:
        params, carry = equation.params, self._variables(equation.outvars)
        first, second = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
        self._write(carry, inputs[second:])

        def go_on() -> Value:
            return self._values(self.run(params["cond_jaxpr"], [*inputs[:first], *self._read(carry)])[0]).item()

        with self.f.repeating(go_on):
            self._write(carry, self.run(params["body_jaxpr"], [*inputs[first:second], *self._read(carry)]))
        return self._read(carry)

    def _scan(self, equation: Any, *inputs: Symbolic) -> list[Symbolic]:
        """Always a loop, whatever `unroll` asks of XLA."""
        params, body = equation.params, equation.params["jaxpr"].jaxpr
        # The constants and the carry come first, and keep their shapes. JAX's own count of them changes its form.
        carried = _unchanged(equation.outvars, body.outvars)
        consts = _unchanged(equation.invars, body.invars) - carried
        if params["reverse"]:
            raise EmitError("a scan must run forward")
        carry = self._variables(equation.outvars[:carried])
        self._write(carry, inputs[consts : consts + carried])
        scanned = list(zip(inputs, equation.invars, strict=True))[consts + carried :]
        sources = [self._in_memory(array, name.aval) for array, name in scanned]
        outputs = [self._allocate(name.aval) for name in equation.outvars[carried:]]
        if params["length"]:
            with self.f.counting(params["length"]) as turn:
                rows = [self.f.shifted(memory, 0, turn).view(lambda x: x[0]) for memory in sources + outputs]
                results = self.run(params["jaxpr"], [*inputs[:consts], *self._read(carry), *rows[: len(sources)]])
                for row, result in zip(rows[len(sources) :], results[carried:], strict=True):
                    self.f.store(row, result)
                self._write(carry, results[:carried])
        return [*self._read(carry), *outputs]

    def _platform_index(self, equation: Any) -> list[Symbolic]:
        return [_constants(0, equation.outvars[0].aval)]  # `_cond` does not read it

    def _cond(self, equation: Any, which: Symbolic, *inputs: Symbolic) -> list[Symbolic]:
        """Only that of `lax.platform_dependent`. Its branch for a CPU suits a GPU's thread too."""
        for number, platforms in enumerate(equation.params.get("branches_platforms") or ()):
            if platforms is None or "cpu" in platforms:
                return self.run(equation.params["branches"][number], inputs)
        raise EmitError("a branch must depend on the platform alone")
