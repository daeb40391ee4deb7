"""Building and calling the C baseline."""

import ctypes
import os
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gpuclock._boolean.kernels.bits import words_for
from gpuclock._boolean.kernels.table import light_options
from gpuclock._boolean.problem import Problem
from gpuclock._core.wiring import Wiring

LANES = 16
FLAGS = ["-O3", "-march=native", "-fopenmp", "-fno-math-errno", "-fno-trapping-math", "-ffinite-math-only"]


def _rule(wiring: Wiring, gene: int) -> str:
    rule = wiring.rules[gene]
    text, *rest = (f"(IN({e}) ^ gate[{wiring.signs[e]}])" for e in rule.edges)
    for term, join in zip(rest, rule.joins, strict=True):
        text = f"JOIN({text}, {term}, gate[{join}])"
    lit = " | ".join(f"LIGHT({k})" for k in rule.lights)
    return f"({text} {'&' if rule.light_and else '|'} ({lit}))" if lit else text


def _rows(words: Any, width: int) -> np.ndarray:
    return np.ascontiguousarray(np.pad(words, [(0, 0)] * (words.ndim - 1) + [(0, width - words.shape[-1])]))


def _call(function: Any, *arguments: Any) -> None:
    def convert(x: Any) -> Any:
        if isinstance(x, list):
            return (ctypes.c_void_p * len(x))(*(array.ctypes.data for array in x))
        return ctypes.c_long(x) if isinstance(x, int) else ctypes.c_void_p(x.ctypes.data)

    function(*map(convert, arguments))


class Native:
    """The C kernels for one problem. Each method returns a call to time, which gives its result."""

    def __init__(self, problem: Problem, blocks: int = 1, gene: int = 0) -> None:
        wiring = problem.wiring
        self.data: Any = problem.packed
        self.wiring, self.gene, self.blocks = wiring, gene, blocks
        mask = self.data.masks[0]
        self.row = -(-mask.size // LANES) * LANES
        self.window: Any = light_options(wiring, self.data, gene) & mask if wiring.rules[gene].lights else mask[None]
        self.on = np.bitwise_count(np.stack(self.data.genes)[:, :, 0] & mask).sum(-1).astype(np.int32)
        sizes = {
            "GENES": len(wiring.rules),
            "EDGES": len(wiring.sources),
            "GATES": len(problem.settings.gates),
            "LIGHTS": len(problem.light_delays),
            "DEPTH": words_for(problem.history),
            "BLOCKS": blocks,
            "SAMPLES": problem.samples[0],
            "WORDS": mask.size,
            "ROW": self.row,
            "LEVELS": problem.thresholds[0].size,
            "DELAYS": problem.history + 1,
            "OPTIONS": len(self.window),
            "LIT": 1 + int(np.flatnonzero((self.window != self.window[0]).any(0)).max(initial=-1)),
            "CORRELATION": int(problem.cost == "correlation"),
            "LIGHT(k)": "light[k]",
            "ORDERED(DO)": " ".join(f"DO({g}, {_rule(wiring, g)})" for g in wiring.order),
            "FEEDBACK(DO)": " ".join(f"DO({g}, {_rule(wiring, g)})" for g in wiring.feedback),
        }
        header = [f"#define {name} {value}" for name, value in sizes.items()]
        header.append(f"static const int SOURCE[] = {{{', '.join(map(str, wiring.sources))}}};\n")
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "circuit.h").write_text("\n".join(header))
            source, built = Path(__file__).with_name("packed.c"), Path(folder, "packed.so")
            compiler = os.environ.get("CC", "cc")
            subprocess.run([compiler, *FLAGS, "-shared", "-fPIC", "-I", folder, source, "-o", built, "-lm"], check=True)
            self.library = ctypes.CDLL(str(built))

    def simulate(self, batch: Any, drive: Any) -> Callable[[], np.ndarray]:
        """The result is [group, block, gene, lane]."""
        size, lights = batch.gates.shape[1], [np.ascontiguousarray(table) for table in drive.lights]
        counts = np.array([table.shape[1] for table in lights], np.int32)
        out = np.zeros((size // LANES, self.blocks, len(self.wiring.rules), LANES), np.uint32)
        return lambda: _call(self.library.simulate, size, *batch[:3], lights, counts, out) or out

    def score(self, batch: Any) -> Callable[[], np.ndarray]:
        genes, mask = _rows(np.stack(self.data.genes), self.row), _rows(self.data.masks[0], self.row)
        lights, out = [_rows(table, self.row) for table in self.data.lights], np.zeros(batch.gates.shape[1], np.int32)
        return lambda: _call(self.library.score, out.size, *batch, genes, lights, mask, self.on, out) or out

    def table(self, pairs: np.ndarray) -> Callable[[], np.ndarray]:
        """The least over `pairs` of the gene's table, as [delay, delay, setting, threshold]."""
        first, second = (
            _rows(self.data.genes[self.wiring.sources[e]], self.row) for e in self.wiring.rules[self.gene].edges
        )
        levels, delays = first.shape[:2]
        padded = -(-levels // LANES) * LANES
        own, on = _rows(self.data.genes[self.gene][:, 0].T, padded), _rows(self.on[self.gene], padded)
        window = np.ascontiguousarray(self.window)

        def call() -> np.ndarray:
            out = np.full((delays, delays, 8, padded), 2**30, np.int32)
            _call(self.library.table, pairs.shape[1], pairs, first, second, own, window, on, out)
            return out[..., :levels]

        return call
