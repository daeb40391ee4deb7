"""`simulate`: the dynamics of many candidates at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from .._batch.candidates import Gates, ParameterSets, Values, make_candidates
from .._errors import InputError
from .._formats.model_file import Model, load_model
from .._kernels.bits import Batch, pack_history, unpack, words_for
from .._kernels.settle import settle
from .._model.circuit import Circuit, clamps
from .._model.light import Light, check_step
from .._model.record import Record
from .._problem.dynamics import (
    HORIZON_HOURS,
    LONGEST_PERIOD_HOURS,
    drive_from,
    grouped,
    lanes_per_tile,
    make_horizon,
    start_piece,
)
from .._problem.setup import DataOptions
from .._runtime.memory import check_room
from .inputs import Data, open_problem
from .score import costs_of, fill, sized_runner

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

MAX_STEPS = 100_000


class Status(IntEnum):
    """How a simulation ended."""

    OSCILLATES = 0
    STEADY = 1
    UNSETTLED = 2  # no cycle of ten days or less was completed in the time simulated
    UNDEFINED = 3  # some cycle has no delay, so there is no solution


@dataclass(frozen=True, eq=False)
class Simulation:
    """Every array has the shape of the batch. Hours are NaN where they do not apply."""

    genes: tuple[str, ...]
    light: Light
    times: np.ndarray
    status: np.ndarray  # `Status` codes
    period: np.ndarray  # the least period
    transient: np.ndarray  # from the start until the trajectory is periodic or steady
    entrained: np.ndarray  # the period is exactly that of the light cycle
    cost: np.ndarray | None  # closed-loop, if data were given
    states: np.ndarray | None  # [..., time, gene], if trajectories were kept; all OFF where undefined

    def _single(self) -> np.ndarray:
        if self.states is None or self.status.size != 1:
            raise InputError("This needs the trajectory of a single candidate. Simulate one, or index `states`.")
        return self.states.reshape(self.times.size, -1)

    def to_frame(self) -> "pd.DataFrame":
        """The trajectory of a single candidate."""
        import pandas as pd

        return pd.DataFrame({"time": self.times} | dict(zip(self.genes, self._single().T.astype(int), strict=True)))

    def plot(self, hours: float = 120) -> "Figure":
        """The first `hours` of a single candidate's trajectory."""
        from .._report.plots import trajectory_plot

        shown = self.times < self.times[0] + hours
        return trajectory_plot(self.genes, self.light, self.times[shown], self._single()[shown])


def history_words(circuit: Circuit, history: Any, longest: int) -> np.ndarray:
    """[word, gene, 1], from `off`, `on`, a state, or an array [time, gene] that ends just before the start."""
    states = np.full(len(circuit.genes), history == "on") if isinstance(history, str) else np.asarray(history)
    known = history in ("off", "on") if isinstance(history, str) else np.isin(states, (0, 1)).all()
    if not known or states.ndim > 2 or states.shape[-1:] != (len(circuit.genes),) or not states.size:
        raise InputError(
            f"The history must be 'off', 'on', 'data' (with data), or 0s and 1s of shape [{len(circuit.genes)}] "
            f"or [time, {len(circuit.genes)}]."
        )
    return pack_history(np.atleast_2d(states).T.astype(bool), words_for(longest)).T[..., None]


def steps_in(hours: float, step: float) -> int:
    if not 0 < hours / step <= MAX_STEPS:
        raise InputError(f"A simulation lasts from 1 to {MAX_STEPS:,} steps, not {hours:g} h at {step:g} h each.")
    return math.ceil(hours / step - 1e-9)


def simulate(
    model: Model,
    parameters: ParameterSets | None = None,
    *,
    gates: Gates = None,
    delays: Values = None,
    thresholds: Values = None,
    grid: bool = False,
    hours: float = HORIZON_HOURS,
    dawn: float = 0.0,
    history: Any = "off",
    knockout: Sequence[str] | str = (),
    overexpress: Sequence[str] | str = (),
    data: Data = None,
    trajectories: bool | None = None,
    memory: float | None = None,
    progress: bool = True,
    **options: Unpack[DataOptions],
) -> Simulation:
    """Feed the rules their own output from time 0, and describe what each candidate settles into.

    Args:
        model: A built-in name, a model file or a `Circuit`.
        parameters, gates, delays, thresholds, grid: The candidates, as for `score`. Thresholds matter
            only with data.
        hours: How long to simulate.
        dawn: The time of a dawn.
        history: What came before time 0: `off`, `on`, one state per gene, an array `[time, gene]`, or
            `data` for the start of the free-running record.
        knockout, overexpress: Genes held OFF or ON, in the history too.
        data: Records to take the closed-loop cost against, each under its own light and genotype.
        trajectories: Keep the states. By default they are kept for a single candidate only.
        memory, progress: As for `score`.
        **options: `light` (by default the model's free run; it also serves data that have none) and `step`
            (0.5 h, or that of the data). With data, also the other options of `fit`.
    """
    circuit, spec = load_model(model), options.get("light")
    problem = None
    if data is not None:
        own = all(isinstance(d, Record) and d.light for d in (data if isinstance(data, list | tuple) else [data]))
        problem = open_problem(circuit, data, **(options | {"light": None if own else spec}))  # type: ignore[arg-type]
    elif extra := sorted(set(options) - {"light", "step"}):
        raise InputError(f"{', '.join(extra)} cannot be used here. Without data, the options are light and step.")
    light = Light.parse(circuit.free_run if spec is None else spec if isinstance(spec, str) else spec[0], dawn)
    step = problem.step if problem else 0.5 if (asked := options.get("step")) is None else asked
    check_step(step, light.days)
    steps, held = steps_in(hours, step), clamps(circuit, knockout, overexpress)
    candidates = make_candidates(circuit, step, problem, parameters, gates, delays, thresholds, grid)
    keep = candidates.size == 1 if trajectories is None else trajectories
    each = 10 + keep * steps * len(circuit.genes)
    check_room(candidates.size, each, memory, "Simulate fewer hours or candidates, or keep no trajectories.")

    if problem and isinstance(history, str) and history == "data":
        starts = [problem.start_words(start_piece(problem), g, levels).T for g, levels in enumerate(candidates.levels)]
    else:
        starts = list(history_words(circuit, history, candidates.longest).transpose(1, 0, 2))
    for g, value in held.items():
        starts[g] = np.full_like(starts[g], 0xFFFFFFFF * value)

    blocks = words_for(steps)
    # A repeat proves a period only if every light input was already in its last regime.
    calm = hours - light.spells[-1].start - max((d.max(initial=0) for d in candidates.light_delays), default=0)
    horizon = make_horizon(light, step, steps, max(min(LONGEST_PERIOD_HOURS, calm), 0))
    drive = drive_from(circuit, light, 0.0, step, blocks, candidates.light_delays, held)
    static = (circuit._wiring, blocks, words_for(int(horizon.longest)), "all" if keep else "nothing")
    tile = lanes_per_tile(circuit, blocks, memory)
    runner = sized_runner(settle, static, (drive, horizon), candidates.size, tile, whole=True)

    def work(batch: Batch) -> tuple[np.ndarray, ...]:
        size = batch.gates.shape[1]
        rows = [
            np.broadcast_to(s, (len(s), size)) if s.shape[1] == 1 else s[:, batch.thresholds[g]]
            for g, s in enumerate(starts)
        ]
        cycle = grouped(circuit, runner, (batch._replace(thresholds=batch.thresholds[:0]), np.stack(rows, 1)))
        endings = [cycle.undefined, cycle.period == 0, cycle.period == 1]
        status = np.select(endings, [Status.UNDEFINED, Status.UNSETTLED, Status.STEADY]).astype(np.uint8)
        period = np.where(status == Status.OSCILLATES, cycle.period * step, np.nan).astype(np.float32)
        transient = np.where(status <= Status.STEADY, cycle.transient * step, np.nan).astype(np.float32)
        summary = status, period, transient, (status == Status.OSCILLATES) & (cycle.period == horizon.day)
        if not keep:
            return summary
        return *summary, unpack(np.where(cycle.undefined, 0, cycle.kept).T, steps).transpose(0, 2, 1)

    status, period, transient, entrained, *states = fill(candidates, runner.lanes, work, "simulating", progress)
    cost = problem and costs_of(problem, candidates, True, memory, progress)
    times = np.round(step * np.arange(steps), 9)
    return Simulation(
        circuit.genes, light, times, status, period, transient, entrained, cost, states[0] if keep else None
    )
