"""`score`, `simulate` and `sweep`: the costs and the dynamics of many candidates at once."""

import math
import os
import warnings
from collections.abc import Callable, Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _report
from .._boolean.batch.arguments import Gates, ParameterSets, Values
from .._boolean.batch.candidates import make_candidates
from .._boolean.batch.evaluate import SimulationSetup, costs_of, simulate_candidates, steps_in
from .._boolean.batch.sweep import Request, Tally, choices_batch, make_space, run_sweep
from .._boolean.kernels.space import Space
from .._boolean.problem import Problem
from .._boolean.viability import REASONS
from .._core.arguments import (
    DEFAULT_THRESHOLDS,
    MAX_KEY_SEED,
    Grid,
    check_flags,
    check_number,
    checked_seed,
    whole_number,
)
from .._core.circuit import Parameters, clamps
from .._core.cutoffs import HORIZON_HOURS
from .._core.light import Light, check_light_is_seen
from .._core.record import Record
from .._errors import InputError
from .._files import PathLike
from .._io.model_file import Model, load_model
from .inputs import Data, open_problem

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

MAX_CANDIDATES = 10**14


def score(
    model: Model,
    data: Data,
    parameters: ParameterSets | None = None,
    *,
    gates: Gates = None,
    delays: Values = None,
    thresholds: Values = None,
    grid: bool = False,
    closed_loop: bool = False,
    memory: float | None = None,
    progress: bool = True,
    on_device: bool = False,
    light: str | Sequence[str] | None = None,
    columns: Mapping[str, str] | None = None,
    step: float | None = None,
    period: float | str | None = None,
    max_delay: float | None = None,
    cost: str = "correlation",
    unmeasured: Sequence[str] = (),
) -> np.ndarray:
    """The cost of each candidate, from 0 (perfect) to 1. The cycle bounds are not imposed.

    The arrays may be NumPy's or JAX's.

    Args:
        model: As for `fit`.
        data: As for `fit`.
        parameters: The name of a parameter set, a `Configuration`, or a list of those. It supplies whatever
            the next three leave out.
        gates: A string (`x` stands for both values), a list of strings, or bits of shape `[..., gate]`.
        delays: Hours of shape `[..., delay]`, or a mapping such as `{"tau1": [4, 5, 6]}`.
        thresholds: Of shape `[..., gene]`, or a mapping by gene.
        grid: Take every combination, with one axis per list: gates, then delays, then thresholds.
            Otherwise the batches broadcast against each other.
        closed_loop: Score the simulation that starts from each record's history; NaN where it is undefined.
        memory: The budget in gigabytes; by default half of the machine's.
        progress: Show a bar on long work.
        on_device: Return a JAX array in single precision, which never visits the host.
        light: As for `fit`.
        columns: As for `fit`.
        step: As for `fit`.
        period: As for `fit`.
        max_delay: As for `fit`.
        cost: As for `fit`.
        unmeasured: As for `fit`.

    Returns:
        An array with the shape of the batch.
    """
    check_flags(grid=grid, closed_loop=closed_loop, progress=progress, on_device=on_device)
    problem = open_problem(
        model,
        data,
        light=light,
        columns=columns,
        step=step,
        period=period,
        max_delay=max_delay,
        cost=cost,
        unmeasured=unmeasured,
    )
    candidates = make_candidates(problem.circuit, problem.step, problem, parameters, gates, delays, thresholds, grid)
    return costs_of(problem, candidates, bool(closed_loop), memory, progress, on_device)


@dataclass(frozen=True, eq=False)
class Simulation:
    """What each candidate settles into. The arrays have the shape of the batch; hours are NaN where they do not apply.

    Attributes:
        genes: The names along the last axis of `states`.
        light: The regime.
        times: The hours along the time axis of `states`.
        status: `Status` codes.
        period: The least period, in hours.
        transient: The hours from the start until the trajectory is periodic or steady.
        entrained: Whether the period is exactly that of the light cycle.
        cost: The closed-loop cost, if data were given.
        states: `[..., time, gene]`, if trajectories were kept; all OFF where undefined.
    """

    genes: tuple[str, ...]
    light: Light
    times: np.ndarray
    status: np.ndarray
    period: np.ndarray
    transient: np.ndarray
    entrained: np.ndarray
    cost: np.ndarray | None
    states: np.ndarray | None

    def _single(self) -> np.ndarray:
        if self.states is None or self.status.size != 1:
            raise InputError("This needs the trajectory of a single candidate. Simulate one, or index `states`.")
        return np.asarray(self.states).reshape(self.times.size, -1)

    def to_frame(self) -> "pd.DataFrame":
        """The trajectory of a single candidate."""
        import pandas as pd

        return pd.DataFrame({"time": self.times} | dict(zip(self.genes, self._single().T.astype(int), strict=True)))

    def plot(self, hours: float = 120) -> "Figure":
        """The start of a single candidate's trajectory.

        Args:
            hours: How much to draw.
        """
        check_number(hours, "hours")
        shown = self.times < self.times[0] + hours
        return _report.trajectory_plot(self.genes, self.light, self.times[shown], self._single()[shown])


def _refuse_data_options(**options: object) -> None:
    if given := sorted(
        name for name, value in options.items() if value is not None and (not isinstance(value, Sized) or len(value))
    ):
        raise InputError(f"{', '.join(given)} cannot be used here. Without data, the options are light and step.")


def _regime(light: str | Sequence[str], dawn: float, has_data: bool) -> Light:
    """The light to simulate under. A list has a regime for each record, and the first of them serves."""
    check_number(dawn, "dawn")
    lights = list(light) if isinstance(light, list | tuple | np.ndarray) and len(light) else [light]
    if len(lights) > 1 and not has_data:
        warnings.warn(f"A simulation has one light regime, so only {lights[0]} is used.", stacklevel=3)
    regime = Light.parse(lights[0], dawn)  # type: ignore[arg-type]
    if dawn and regime.dawn != dawn:
        warnings.warn(f"The regime {regime} has a dawn of its own, so `dawn` has no effect.", stacklevel=3)
    elif dawn and not (regime.spells[0].cyclic or has_data):
        warnings.warn(f"{regime} does not start with a light cycle, so `dawn` has no effect.", stacklevel=3)
    return regime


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
    on_device: bool = False,
    light: str | Sequence[str] | None = None,
    columns: Mapping[str, str] | None = None,
    step: float | None = None,
    period: float | str | None = None,
    max_delay: float | None = None,
    cost: str | None = None,
    unmeasured: Sequence[str] = (),
) -> Simulation:
    """Feed the rules their own output from time 0, and describe what each candidate settles into.

    Args:
        model: A built-in name, a model file or a `Circuit`.
        parameters: As for `score`.
        gates: As for `score`.
        delays: As for `score`.
        thresholds: With data, as for `score`.
        grid: As for `score`.
        hours: How long to simulate.
        dawn: The time of a dawn.
        history: What came before time 0: `off`, `on`, one state per gene, an array `[time, gene]`, or
            `data` for the start of the free-running record.
        knockout: Genes held OFF, in the history too.
        overexpress: Genes held ON, in the history too.
        data: Records to take the closed-loop cost against, each under its own light and genotype.
        trajectories: Keep the states. By default they are kept for a single candidate only.
        memory: As for `score`.
        progress: As for `score`.
        on_device: Leave the results on the device, as JAX arrays.
        light: By default the model's free run. It also serves data that have no regime of their own.
        step: Hours per step: by default that of the data, or else 0.5.
        columns: With data, as for `fit`.
        period: With data, as for `fit`.
        max_delay: With data, as for `fit`.
        cost: With data, as for `fit`.
        unmeasured: With data, as for `fit`.
    """
    check_flags(grid=grid, trajectories=trajectories, progress=progress, on_device=on_device)
    circuit = load_model(model)
    problem = None
    if data is not None:
        sources = data if isinstance(data, list | tuple) else [data]
        have_own_light = all(isinstance(source, Record) and source.light for source in sources)
        problem = open_problem(
            circuit,
            data,
            light=None if have_own_light else light,
            columns=columns,
            step=step,
            period=period,
            max_delay=max_delay,
            cost=cost or "correlation",
            unmeasured=unmeasured,
        )
        step = problem.step
    else:
        _refuse_data_options(columns=columns, period=period, max_delay=max_delay, cost=cost, unmeasured=unmeasured)
        if thresholds is not None and not (isinstance(thresholds, Mapping) and not thresholds):
            warnings.warn("Thresholds turn data into bits, so without data they have no effect.", stacklevel=2)
    regime = _regime(circuit.free_run if light is None else light, dawn, has_data=data is not None)
    step = 0.5 if step is None else step
    check_number(step, "step")
    check_light_is_seen(step, regime)
    times = np.round(step * np.arange(steps_in(hours, step)), 9)
    protocol = SimulationSetup(regime, step, hours, history, clamps(circuit, knockout, overexpress))
    candidates = make_candidates(circuit, step, problem, parameters, gates, delays, thresholds, grid)
    keep = candidates.size == 1 if trajectories is None else trajectories
    endings = simulate_candidates(circuit, problem, candidates, protocol, keep, memory, progress, on_device)
    costs = None if problem is None else costs_of(problem, candidates, True, memory, progress, on_device)
    return Simulation(
        circuit.genes,
        regime,
        times,
        endings.status,
        endings.period,
        endings.transient,
        endings.entrained,
        costs,
        endings.states,
    )


@dataclass(frozen=True, eq=False)
class Sweep:
    """The state of a sweep. Candidates past a cycle bound are visited, but neither ranked nor counted.

    Attributes:
        best: The cheapest candidates; with `simulate`, the cheapest viable clocks.
        costs: Of `best`, rising. The earlier candidate wins a tie.
        histogram: Counts of candidates, viable or not, in equal bins from cost 0 to 1.
        visited: How many candidates have been visited.
        total: How many there are.
        periods: With `simulate`, the free-running periods that were met, in hours, rising.
        period_counts: How many candidates had each of those.
        reasons: With `simulate`, how many candidates were `viable`, and how many failed for each reason.
    """

    best: tuple[Parameters, ...]
    costs: np.ndarray
    histogram: np.ndarray
    visited: int
    total: int
    periods: np.ndarray | None = None
    period_counts: np.ndarray | None = None
    reasons: dict[str, int] | None = None


def _snapshot(problem: Problem, space: Space, tally: Tally, total: int) -> Sweep:
    batch = choices_batch(problem, space, tally.choices)
    leaders = tuple(problem.parameters(batch, i) for i in range(tally.costs.size))
    state = Sweep(leaders, tally.costs / problem.scale, tally.histogram, int(tally.visited), total)
    if tally.periods is None or tally.reasons is None:
        return state
    steps = np.flatnonzero(tally.periods)
    reasons = {reason: int(count) for reason, count in zip(REASONS, tally.reasons, strict=True) if count}
    return replace(
        state, periods=np.round(steps * problem.step, 9), period_counts=tally.periods[steps], reasons=reasons
    )


def _how_many(space: Space, samples: int | None) -> int:
    if samples is not None:
        check_number(samples, "samples")
    total = math.prod(space.sizes.tolist()) if samples is None else samples
    if not 1 <= total <= MAX_CANDIDATES:
        raise InputError(
            f"A sweep visits from 1 to {MAX_CANDIDATES:.0e} candidates, not {float(min(total, 10**300)):.2g}. Draw a "
            "sample, narrow the grid, or use `fit`, which finds the optimum without visiting them."
        )
    return int(total)


def sweep(
    model: Model,
    data: Data,
    *,
    gates: str | None = None,
    delays: Mapping[str, Grid] | None = None,
    thresholds: Grid | Mapping[str, Grid] = DEFAULT_THRESHOLDS,
    samples: int | None = None,
    seed: int = 0,
    best: int = 10,
    bins: int = 100,
    closed_loop: bool = False,
    simulate: bool = False,
    checkpoint: PathLike | None = None,
    callback: Callable[[Sweep], None] | None = None,
    progress: bool = True,
    light: str | Sequence[str] | None = None,
    columns: Mapping[str, str] | None = None,
    step: float | None = None,
    period: float | str | None = None,
    max_delay: float | None = None,
    cost: str = "correlation",
    unmeasured: Sequence[str] = (),
) -> Sweep:
    """Visit a whole grid, or a uniform sample of it. Candidates are made and reduced on the devices.

    Args:
        model: As for `fit`.
        data: As for `fit`.
        gates: As for `fit`.
        delays: As for `fit`.
        thresholds: As for `fit`.
        samples: How many candidates to draw, with replacement. Without it, the whole grid is visited.
        seed: The seed of the sample.
        best: How many candidates to keep.
        bins: The number of bins in the histogram.
        closed_loop: As for `fit`.
        simulate: Also put every candidate through the viability test of `fit`. Only viable clocks are then kept,
            and the free-running periods are counted.
        checkpoint: As for `fit`.
        callback: Called with the state so far after every chunk.
        progress: As for `fit`.
        light: As for `fit`.
        columns: As for `fit`.
        step: As for `fit`.
        period: As for `fit`.
        max_delay: As for `fit`.
        cost: As for `fit`.
        unmeasured: As for `fit`.
    """
    check_flags(closed_loop=closed_loop, simulate=simulate, progress=progress)
    best = whole_number(best, "best", 1, 10_000)
    bins = whole_number(bins, "bins", 1, 10_000)
    seed = checked_seed(seed, MAX_KEY_SEED)
    if not (callback is None or callable(callback)):
        raise InputError(f"`callback` must be a function of the state so far, not {callback!r}.")
    if not (checkpoint is None or isinstance(checkpoint, str | os.PathLike)):
        raise InputError(f"`checkpoint` must be the path of a folder, not {checkpoint!r}.")
    if seed and samples is None:
        warnings.warn("Without `samples` the whole grid is visited, so the seed has no effect.", stacklevel=2)
    problem = open_problem(
        model,
        data,
        gates=gates,
        thresholds=thresholds,
        delays=delays,
        light=light,
        columns=columns,
        step=step,
        period=period,
        max_delay=max_delay,
        cost=cost,
        unmeasured=unmeasured,
    )
    space = make_space(problem)
    total = _how_many(space, samples)
    request = Request(total, samples, seed, best, bins, bool(closed_loop), bool(simulate))
    tallies = run_sweep(problem, space, request, checkpoint, progress)
    tally = next(tallies)
    for tally in tallies:
        if callback:
            callback(_snapshot(problem, space, tally, total))
    return _snapshot(problem, space, tally, total)
