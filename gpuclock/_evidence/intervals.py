"""How far resampling moves each delay."""

import numpy as np

from .._core.circuit import Parameters, delay_meanings
from .._core.evidence import DelayInterval
from .alone import TIE, GeneTarget, InputOptions
from .options import Resolution, lanes_of, link_names, real_target, single_gene_fit
from .timeline import Timeline

_RESOLUTION = Resolution(thresholds=7, delays=100)
_RESAMPLES = 60
_TAIL = 0.05


def _within(options: InputOptions, hours: float, reach: float) -> InputOptions:
    near = np.abs(options.hours - hours) <= reach + 1e-9
    return InputOptions(*(field[near] for field in options))


def _gene_intervals(
    timeline: Timeline, model: Parameters, gene: int, weights: np.ndarray, rng: np.random.Generator
) -> list[tuple[str, float, float]]:
    """Refit the gene's delays and thresholds on each resample, and span every delay that ties for the best.

    A delay stays within half a period of the model's: a whole period later, a rhythm fits all over again.
    """
    problem = timeline.problem
    fit = single_gene_fit(timeline, gene, _RESOLUTION, [model])
    names = link_names(fit)
    for place, name in enumerate(names):
        fit = fit.with_input(place, _within(fit.inputs[place], model.delays[name], problem.settings.period / 2))
    target = GeneTarget(real_target(timeline, fit).levels, weights[:_RESAMPLES, fit.positions])
    start = lanes_of(fit, [model]).take(np.zeros(_RESAMPLES, int))
    start.free[:] = False
    found = fit.improved(start, target, 2, rng)

    # A switch is seen only somewhere between two samples, however well the resamples agree.
    blur = timeline.interval(gene) / 2
    intervals = []
    for place, name in enumerate(names):
        costs, hours = fit.option_costs(found, target, place), fit.inputs[place].hours
        tied = costs <= costs.min(1, keepdims=True) + TIE
        low = np.quantile(np.where(tied, hours, np.inf).min(1), _TAIL, method="lower")
        high = np.quantile(np.where(tied, hours, -np.inf).max(1), 1 - _TAIL, method="higher")
        near = _within(fit.inputs[place], model.delays[name], blur).hours
        intervals.append((name, float(min(low, near.min())), float(max(high, near.max()))))
    return intervals


def delay_intervals(
    timeline: Timeline, model: Parameters, weights: np.ndarray, rng: np.random.Generator
) -> tuple[DelayInterval, ...]:
    """An interval for each delay. One that several edges share spans what any of them allows."""
    problem = timeline.problem
    circuit = problem.circuit
    ends: dict[str, list[float]] = {name: [] for name in circuit.delay_names}
    for gene in problem.scored:
        for name, low, high in _gene_intervals(timeline, model, gene, weights, rng):
            ends[name] += [low, high]
    grids = [steps * problem.step for steps in problem.delays] + list(problem.light_delays)
    for name, grid in zip(circuit.link_delays, grids, strict=True):
        ends[name] = ends[name] or [grid.min(), grid.max()]  # no scored gene depends on it
    return tuple(
        DelayInterval(
            name, governs, model.delays[name], round(float(min(ends[name])), 9), round(float(max(ends[name])), 9)
        )
        for name, governs in zip(circuit.delay_names, delay_meanings(circuit), strict=True)
    )
