"""Writing one function of LLVM IR, as text. Pointers have types, which every llvmlite from 0.44 can read."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

ALIGNMENT = 64  # bytes


class EmitError(Exception):
    """A kernel could not be compiled through LLVM."""


@contextmanager
def as_emit_error() -> Iterator[None]:
    """A later JAX or LLVM may fail in any way, and XLA can then take over."""
    try:
        yield
    except Exception as error:
        raise EmitError(str(error).strip().partition("\n")[0]) from error


@dataclass(frozen=True)
class Value:
    """An operand: one number for all the lanes, or a vector with one for each."""

    type: str
    name: str

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    @property
    def is_vector(self) -> bool:
        return self.type.startswith("<")

    @property
    def element(self) -> str:
        return self.type.rstrip(">").rpartition(" ")[2]

    def type_with(self, element: str) -> str:
        """The type of as many other elements."""
        return self.type.replace(self.element, element)


def element_type(dtype: np.dtype) -> str:
    if dtype.kind in "iu":
        return f"i{8 * dtype.itemsize}"
    if dtype.name not in ("bool", "float32", "float64"):
        raise EmitError(f"the type {dtype} is not supported")
    return {"bool": "i1", "float32": "float", "float64": "double"}[dtype.name]


def constant(number: Any, dtype: Any) -> Value:
    dtype = np.dtype(dtype)
    # LLVM reads a float exactly only as the bits of the equal double.
    name = f"0x{np.float64(dtype.type(number)).view(np.uint64):016X}" if dtype.kind == "f" else str(int(number))
    return Value(element_type(dtype), name)


def _suffix(type_: str) -> str:
    """How an intrinsic's name spells a type."""
    short = type_.replace("float", "f32").replace("double", "f64").strip("<>")
    count, _, element = short.rpartition(" x ")
    return f"v{count}{element}" if count else element


@dataclass(frozen=True)
class Memory:
    """A view of an array in memory. The first lane of an element lies `offset * pitch` bytes from the base."""

    base: Value
    dtype: np.dtype
    offsets: np.ndarray
    pitch: Value | int
    lanes: (
        Sequence[Value | int] | bool
    )  # how many bytes further each lane lies; True if side by side, and False if they share it
    is_input: bool = False  # so it never changes

    @property
    def shape(self) -> tuple[int, ...]:
        return self.offsets.shape

    def view(self, rearrange: Callable[[np.ndarray], Any]) -> "Memory":
        return replace(self, offsets=np.asarray(rearrange(self.offsets)))

    @property
    def is_contiguous(self) -> bool:
        return bool((np.diff(self.offsets.ravel()) == 1).all())

    @property
    def is_a_row_for_each_lane(self) -> bool:
        """Whether the lanes lie apart, and each one's elements side by side."""
        is_row = self.pitch == self.dtype.itemsize and self.offsets.size > 2 and self.is_contiguous
        return is_row and not isinstance(self.lanes, bool) and self.dtype != bool

    def stride(self, axis: int) -> int:
        """From one offset to the next along an axis."""
        steps = np.diff(self.offsets, axis=axis)
        if steps.size and steps.min() != steps.max():
            raise EmitError("an axis whose elements are not evenly spaced cannot be indexed")
        return int(steps.flat[0]) if steps.size else 0


class Function:
    """The body of a function of `width` lanes. It is given the pointer `%scratch`, to `scratch_bytes` of memory."""

    def __init__(self, width: int) -> None:
        self.width, self.scratch_bytes = width, 0
        self.in_each_turn: Callable[[], None] = lambda: None  # writes more code into every counted loop
        self._names = itertools.count()
        self._variables: list[str] = []
        self._lines: list[str] = []
        self._declarations: dict[str, str] = {}

    def module(self, signature: str, prologue: str = "") -> str:
        body = [f"define {signature} {{", prologue, *self._variables, *self._lines, "ret void", "}"]
        return "\n".join([*body, *self._declarations.values(), "!0 = !{}"])

    def do(self, instruction: str) -> None:
        self._lines.append(instruction)

    def assign(self, type_: str, instruction: str) -> Value:
        value = Value(type_, f"%v{next(self._names)}")
        self.do(instruction if type_ == "void" else f"{value.name} = {instruction}")
        return value

    def vector(self, element: str) -> str:
        return f"<{self.width} x {element}>"

    def splat(self, value: Value) -> Value:
        if value.is_vector:
            return value
        type_ = self.vector(value.type)
        first = self.assign(type_, f"insertelement {type_} undef, {value}, i32 0")
        return self.assign(type_, f"shufflevector {first}, {type_} undef, {self.vector('i32')} zeroinitializer")

    def alike(self, *values: Value) -> list[Value]:
        """All as vectors, if any is one."""
        return list(map(self.splat, values) if any(value.is_vector for value in values) else values)

    def binary(self, operation: str, left: Value, right: Value | int) -> Value:
        left, right = self.alike(left, right if isinstance(right, Value) else Value(left.element, str(right)))
        is_comparison = operation.startswith(("icmp", "fcmp"))
        return self.assign(left.type_with("i1") if is_comparison else left.type, f"{operation} {left}, {right.name}")

    def select(self, condition: Value, if_true: Value, if_false: Value) -> Value:
        if_true, if_false = self.alike(if_true, if_false, condition)[:2]
        return self.assign(if_true.type, f"select {condition}, {if_true}, {if_false}")

    def cast(self, operation: str, value: Value, element: str) -> Value:
        type_ = value.type_with(element)
        return value if type_ == value.type else self.assign(type_, f"{operation} {value} to {type_}")

    def intrinsic(self, name: str, overloads: list[str], result: str, *arguments: Value) -> Value:
        name = ".".join(["@llvm", name, *map(_suffix, overloads)])
        self._declarations[name] = f"declare {result} {name}({', '.join(argument.type for argument in arguments)})"
        return self.assign(result, f"call {result} {name}({', '.join(map(str, arguments))})")

    # Control flow. What outlives a branch or a turn is kept in a variable, which LLVM turns back into a register.

    def variable(self, type_: str) -> Value:
        pointer = Value(f"{type_}*", f"%v{next(self._names)}")
        self._variables.append(f"{pointer.name} = alloca {type_}")
        return pointer

    def read(self, variable: Value) -> Value:
        return self.assign(variable.type[:-1], f"load {variable.type[:-1]}, {variable}")

    def write(self, variable: Value, value: Value) -> None:
        self.do(f"store {self.splat(value) if variable.is_vector else value}, {variable}")

    @contextmanager
    def when(self, condition: Value) -> Iterator[None]:
        label = next(self._names)
        self.do(f"br {condition}, label %then{label}, label %after{label}\nthen{label}:")
        yield
        self.do(f"br label %after{label}\nafter{label}:")

    @contextmanager
    def repeating(self, go_on: Callable[[], Value]) -> Iterator[None]:
        label = next(self._names)
        self.do(f"br label %test{label}\ntest{label}:")
        self.do(f"br {go_on()}, label %body{label}, label %after{label}\nbody{label}:")
        yield
        self.do(f"br label %test{label}\nafter{label}:")

    @contextmanager
    def counting(self, stop: Value | int, step: int = 1) -> Iterator[Value]:
        counter = self.variable("i64")
        self.write(counter, Value("i64", "0"))
        with self.repeating(lambda: self.binary("icmp slt", self.read(counter), stop)):
            index = self.read(counter)
            self.in_each_turn()
            yield index
            self.write(counter, self.binary("add", index, step))

    # Memory

    def allocate(self, shape: tuple[int, ...], dtype: np.dtype, has_lanes: bool) -> Memory:
        offsets = np.arange(np.prod(shape, dtype=int)).reshape(shape)
        pitch = dtype.itemsize * (self.width if has_lanes else 1)
        base = self.advanced(Value("i8*", "%scratch"), 1, self.scratch_bytes)
        self.scratch_bytes += -(-offsets.size * pitch // ALIGNMENT) * ALIGNMENT
        return Memory(base, dtype, offsets, pitch, has_lanes)

    def advanced(self, pointer: Value, count: Value | int, pitch: Value | int) -> Value:
        """The pointer moved by `count * pitch` bytes."""
        if isinstance(count, int) and isinstance(pitch, int):
            distance = Value("i64", str(count * pitch))
        else:
            distance = self.binary("mul", count if isinstance(count, Value) else Value("i64", str(count)), pitch)
        return self.assign("i8*", f"getelementptr i8, {pointer}, {distance}")

    def shifted(self, memory: Memory, axis: int, index: Value) -> Memory:
        """The view that starts `index` places further along an axis. Each lane may have its own."""
        count = self.binary("mul", index, memory.stride(axis))
        if not index.is_vector:
            return replace(memory, base=self.advanced(memory.base, count, memory.pitch))
        if memory.lanes is not False:
            raise EmitError("a lane can pick its own place only along one axis of a table that all lanes share")
        # In 32 bits, which halves the work.
        places = self.binary("mul", self.cast("trunc", count, "i32"), memory.pitch)
        each = [self.assign("i32", f"extractelement {places}, i32 {lane}") for lane in range(self.width)]
        return replace(memory, lanes=[self.cast("zext", place, "i64") for place in each])

    def _fetch(self, memory: Memory, pointer: Value, type_: str) -> Value:
        promise = ", !invariant.load !0" if memory.is_input else ""
        pointer = self.cast("bitcast", pointer, f"{type_}*")
        return self.assign(type_, f"load {type_}, {pointer}, align {memory.dtype.itemsize}{promise}")

    def _load(self, memory: Memory, offset: int) -> Value:
        stored = "i8" if memory.dtype == bool else element_type(memory.dtype)
        pointer = self.advanced(memory.base, int(offset), memory.pitch)
        if isinstance(memory.lanes, bool):
            value = self._fetch(memory, pointer, self.vector(stored) if memory.lanes else stored)
        else:  # one at a time: on many processors a gather instruction is slower
            value = Value(self.vector(stored), "undef")
            for lane, place in enumerate(memory.lanes):
                own = self._fetch(memory, self.advanced(pointer, place, 1), stored)
                value = self.assign(value.type, f"insertelement {value}, {own}, i32 {lane}")
        return self.binary("icmp ne", value, 0) if memory.dtype == bool else value

    def _shuffle(self, first: Value, second: Value, picks: Sequence[int]) -> Value:
        mask = f"{self.vector('i32')} <{', '.join(f'i32 {pick}' for pick in picks)}>"
        return self.assign(self.vector(first.element), f"shufflevector {first}, {second}, {mask}")

    def _transposed(self, rows: list[Value]) -> list[Value]:
        """Squares that lie side by side in some vectors, by swapping ever larger blocks across their diagonals."""
        lanes = range(self.width)
        for bit in (1 << digit for digit in range(len(rows).bit_length() - 1)):
            upper = [self.width + (lane ^ bit) if lane & bit else lane for lane in lanes]
            lower = [self.width + lane if lane & bit else lane | bit for lane in lanes]
            rows = [self._shuffle(rows[r & ~bit], rows[r | bit], lower if r & bit else upper) for r in range(len(rows))]
        return rows

    def _load_rows(self, memory: Memory, places: Sequence[Value | int]) -> Iterator[Value]:
        """Each lane's row is read as vectors, which takes far fewer instructions than its elements would."""
        side = min(ALIGNMENT // memory.dtype.itemsize, self.width)
        for first in range(0, memory.offsets.size, side):
            size = min(memory.offsets.size - first, side)
            start = self.advanced(memory.base, int(memory.offsets.flat[first]), memory.pitch)
            blank = Value(f"<{size} x {element_type(memory.dtype)}>", "undef")
            repeated = [min(lane % side, size) for lane in range(self.width)]
            rows: list[Value] = []
            for lane, place in enumerate(places):
                row = self._shuffle(self._fetch(memory, self.advanced(start, place, 1), blank.type), blank, repeated)
                if lane < side:
                    rows.append(row)
                else:
                    picks = [own + self.width * (own // side == lane // side) for own in range(self.width)]
                    rows[lane % side] = self._shuffle(rows[lane % side], row, picks)
            yield from self._transposed(rows)[:size]

    def load(self, memory: Memory) -> np.ndarray:
        """An array of `Value`s."""
        if memory.is_a_row_for_each_lane and self.width > 1 and not isinstance(memory.lanes, bool):
            return np.array(list(self._load_rows(memory, memory.lanes)), object).reshape(memory.shape)
        return np.asarray(np.frompyfunc(lambda offset: self._load(memory, offset), 1, 1)(memory.offsets), object)

    def store(self, memory: Memory, source: Memory | np.ndarray) -> None:
        """Lanes must lie side by side in `memory`. From other memory, the longest axis is copied in a loop."""
        if isinstance(source, Memory) and max(source.shape, default=1) > 1:
            axis = int(np.argmax(source.shape))
            with self.counting(source.shape[axis]) as index:
                ends = [self.shifted(end, axis, index).view(lambda x: x.take(0, axis)) for end in (memory, source)]
                self.store(ends[0], self.load(ends[1]))
            return
        values = self.load(source) if isinstance(source, Memory) else source
        for offset, value in zip(memory.offsets.flat, values.flat, strict=True):
            value = self.splat(value) if memory.lanes else value
            value = self.cast("zext", value, "i8") if memory.dtype == bool else value
            pointer = self.cast("bitcast", self.advanced(memory.base, int(offset), memory.pitch), f"{value.type}*")
            self.do(f"store {value}, {pointer}, align {memory.dtype.itemsize}")
