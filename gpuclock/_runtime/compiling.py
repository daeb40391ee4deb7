"""How XLA is asked to compile, and how many of its programs are kept."""

from collections.abc import Callable, Hashable
from functools import cache, lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax

from .devices import on_cpu

_KEPT = 96
"""Programs. Each holds some megabytes and dozens of memory mappings, of which Linux allows a process 65,530."""


class CompilerHints(NamedTuple):
    """How to compile for a CPU. They change the speed, never the result.

    Attributes:
        brief: Compile in under half the time, to slower code.
        whole: See `as_one_kernel`.
        serial: Keep each loop on one thread, because whole calls run side by side.
        barriers: Store what passes an `optimization_barrier`. Otherwise the CPU backend drops those, and works
            an array out again for each use. It is ignored with `whole`.
    """

    brief: bool = False
    whole: bool = False
    serial: bool = False
    barriers: bool = False

    def options(self) -> dict[str, Any]:
        options: dict[str, Any] = {}
        if self.brief:
            options["xla_backend_optimization_level"] = 1
        else:
            options["xla_cpu_prefer_vector_width"] = 512
        if self.brief or self.whole:
            options["xla_cpu_use_fusion_emitters"] = False
        skipped = ["cpu-parallel-task-assigner"] if self.serial else []
        if self.barriers and not self.whole:
            # XLA aborts on a barrier in a loop that it compiles whole, as it would any very small loop.
            skipped += ["cse_barrier_expander", "small-while-loop-hoisting"]
        return options | ({"xla_disable_hlo_passes": ",".join(skipped)} if skipped else {})

    def accepted(self) -> dict[str, Any] | None:
        """The options that this XLA knows. They are no stable interface, and each release may drop one."""
        options = tuple(self.options().items())
        if not on_cpu():
            return None
        return dict(options if _are_accepted(options) else [each for each in options if _are_accepted((each,))])


@cache
def _are_accepted(options: tuple[tuple[str, Any], ...]) -> bool:
    try:
        jax.jit(lambda: None, compiler_options=dict(options)).lower().compile()
    except (jax.errors.JaxRuntimeError, ValueError):
        return False
    return True


class KeptProgram(NamedTuple):
    """`make(*arguments)`, which is a jitted function, made anew for each set of shapes that it is called with.

    A jitted function keeps every program that it has ever compiled. This way the least recently used can be freed.
    """

    make: Callable[..., Any]
    arguments: tuple[Hashable, ...]

    def key(self, *arrays: Any) -> Hashable:
        leaves, tree = jax.tree.flatten(arrays)
        return self, tree, tuple((np.shape(leaf), getattr(leaf, "dtype", None)) for leaf in leaves)

    def __call__(self, *arrays: Any) -> Any:
        return _jitted(self.key(*arrays))(*arrays)

    def prepare(self, *arrays: Any) -> None:
        """Compile without running."""
        _jitted(self.key(*arrays)).lower(*arrays).compile()


@lru_cache(_KEPT)
def _jitted(key: tuple[KeptProgram, Any, Any]) -> Any:
    return key[0].make(*key[0].arguments)


def as_one_kernel(loop: Callable[..., Any]) -> Callable[..., Any]:
    """Ask the CPU backend to compile a loop of small operations whole, instead of dispatching each one.

    The loop must take every traced value as an argument. XLA aborts on an argument that it finds unused, and fails
    on a result that is a lone array. So one element of each argument is returned too, and empty ones are not passed.
    """
    from jax.experimental.xla_metadata import set_xla_metadata

    def call(*arguments: Any) -> Any:
        leaves, tree = jax.tree.flatten(arguments)

        def inner(passed: list[Any]) -> Any:
            filled = [np.zeros(x.shape, x.dtype) if y is None else y for x, y in zip(leaves, passed, strict=True)]
            return loop(*tree.unflatten(filled)), [y.ravel()[0] for y in passed if y is not None]

        out = jax.jit(inner)([x if x.size else None for x in leaves])
        return lax.optimization_barrier(set_xla_metadata(out, xla_cpu_small_call="true", inlineable="false"))[0]

    return call if on_cpu() else loop
