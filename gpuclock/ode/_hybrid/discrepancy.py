"""The error that all members of an ensemble may make alike, because they share the form of their equations.

Their spread cannot show it. It is estimated from how they miss the data, and from how far an experiment lies from
those that were fitted. The constants were calibrated on simulated clocks; see docs/benchmarks/predict.md.
"""

import numpy as np

from ..._core import cutoffs
from ..._core.light import Light, Spell, light_difference
from .ensemble import Ensemble
from .measurements import Measurements

_LEAST_MISFIT = 0.1  # of a measurement's usual error
_FASTEST_GROWTH = 0.03  # of a gene's swing: each hour of light beyond those fitted adds the misfit again, up to this
_DOUBTED_CHANGE = 0.2  # of what the models expect to change from the nearest fitted light


def _misfit(ensemble: Ensemble) -> float:
    """In usual errors: by how much the median misses the wild types, beyond what noise and the spread explain."""
    data, centre = ensemble.fitter.data, np.median(ensemble.fitted, 1)
    spread = ((ensemble.fitted - centre[:, None]) ** 2).mean(1)
    excess = (centre - data.means) ** 2 - data.noise[data.gene] ** 2 / (data.weights > 0).sum(0) - spread
    is_wild = ~np.array([record.mutant for record in data.records])[data.record]
    counts = (data.units == 0) & (is_wild | ~is_wild.any())
    by_gene = [
        excess[counts & (data.gene == g)].mean() / data.usual_error[g] ** 2 for g in np.unique(data.gene[counts])
    ]
    return float(np.sqrt(np.maximum(by_gene, 0).mean() + _LEAST_MISFIT**2))


def hours_beyond(data: Measurements, spell: Spell) -> float:
    """Of light in 24 h, by which a cycle lies outside those fitted. Infinite if none has its day, or its skeleton."""
    alike = [
        fitted.on
        for experiment in data.experiments
        for fitted in experiment.light.spells
        if fitted.cyclic and fitted.skeleton == spell.skeleton and abs(spell.day / fitted.day - 1) <= cutoffs.SAME_DAY
    ]
    return max(min(alike) - spell.on, spell.on - max(alike), 0) * 24 / spell.day if alike else np.inf


def nearest_light(data: Measurements, light: Light, hours: float) -> Light:
    """Of those fitted: one that ends as this does, in a cycle or not, and is lit most alike for so many hours."""
    times = light.dawn + np.arange(0, hours, data.day / 96)

    def distance(other: Light) -> tuple[bool, float]:
        return other.spells[-1].cyclic != light.spells[-1].cyclic, light_difference(light, other, times)

    return min((experiment.light for experiment in data.experiments), key=distance)


def discrepancy(ensemble: Ensemble, light: Light, change: np.ndarray) -> np.ndarray:
    """By gene, as a standard deviation. `change` [time, gene] is from the prediction in the `nearest_light`."""
    data = ensemble.fitter.data
    misfit = _misfit(ensemble) * data.usual_error
    beyond = max((hours_beyond(data, spell) for spell in light.spells if spell.cyclic), default=0)
    grown = misfit + np.minimum(misfit, _FASTEST_GROWTH * data.swing) * min(beyond, cutoffs.MOST_HOURS_BEYOND)
    return np.hypot(grown, _DOUBTED_CHANGE * np.sqrt((change**2).mean(0)))
