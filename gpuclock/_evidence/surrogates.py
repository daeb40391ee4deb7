"""A gene as it would look if the other genes had nothing to do with it.

It would keep its own rhythm in every record, at the same phase, and its own response to light. It would not
share their fluctuations, and their mutants would leave it near the wild type's level and amplitude.
Keeping the phase is the point: any two daily rhythms predict each other at some delay.
"""

import math
from typing import NamedTuple

import numpy as np

from .._boolean.problem import Problem
from .._core.light import Light
from .baseline import read_around
from .rhythm import FittedRhythm, fit_rhythm, wild_bootstrap
from .timeline import Timeline

_LONGEST_STRETCH = 6  # cycles
_LEVEL_ALLOWANCE = 0.3  # standard deviations of the wild type, by which any two cultures may differ
_AMPLITUDE_ALLOWANCE = 1.3  # and the factor by which their amplitudes may


class _Stretch(NamedTuple):
    positions: np.ndarray
    rhythm: FittedRhythm


def wild_type_of(problem: Problem, piece: int) -> int | None:
    """The longest wild-type piece on the scale of a mutant's piece, and in the same light at its end.

    Only against such a control is the mutant's level evidence: in another light, the light may have changed it.
    """

    def conditions(index: int) -> tuple[str, float, float]:
        record, last = problem.records[problem.pieces[index].record], problem.pieces[index].light.spells[-1]
        return record.scale_as or record.name, last.on, last.off

    if problem.records[problem.pieces[piece].record].scale_as is None:
        return None
    wild_types = [index for index, other in enumerate(problem.pieces) if not other.held]
    controls = [index for index in wild_types if conditions(index) == conditions(piece)]
    return max(controls, key=lambda index: problem.pieces[index].times.size, default=None)


def _periods(light: Light, hour: float, bound: float) -> np.ndarray:
    spell = [spell for spell in light.spells if spell.start <= hour][-1]
    free = bound * np.geomspace(0.6, 1.5, 62)
    return np.append(free, spell.day) if spell.cyclic else free


def _stretches(timeline: Timeline, gene: int, piece: int) -> list[_Stretch]:
    """A rhythm for each spell of light, and a new one every few cycles."""
    light, bound = timeline.problem.pieces[piece].light, timeline.problem.settings.period
    positions = timeline.measured(gene, piece)
    switches = np.searchsorted(timeline.times[positions], [spell.start for spell in light.spells[1:]])
    stretches = []
    for spell in filter(len, np.split(positions, switches)):
        parts = math.ceil(np.ptp(timeline.times[spell]) / (_LONGEST_STRETCH * bound))
        for part in np.array_split(spell, np.clip(parts, 1, spell.size)):
            times = timeline.times[part]
            rhythm = fit_rhythm(times, timeline.levels[gene, part], _periods(light, times[0], bound))
            stretches.append(_Stretch(part, rhythm))
    return stretches


def _brought_near(own: np.ndarray, wild: np.ndarray, scored: np.ndarray, distance: float, factor: float) -> np.ndarray:
    """A mutant's rhythm, with its mean within `distance` of the wild type's and its amplitude within `factor`.

    It keeps its own phase and period. Amplitude that it lacks is filled in with the wild type's rhythm.
    """
    wild_mean, wild_spread = wild[scored].mean(), max(wild[scored].std(), 1e-9)
    own_mean, amplitude = own[scored].mean(), max(own[scored].std(), 1e-9) / wild_spread
    level = np.clip(own_mean, wild_mean - distance, wild_mean + distance)
    shrink = min(factor / amplitude, 1)
    missing = np.sqrt(max(factor**-2 - amplitude**2, 0))
    return level + shrink * (own - own_mean) + missing * (wild - wild_mean)


class NullModel:
    """One gene under the null that no other gene regulates it.

    Attributes:
        rhythm: [position]: its bare rhythm, with no fluctuations, and the wild type's level and amplitude in mutants.
    """

    def __init__(self, timeline: Timeline, gene: int, rhythmic: bool) -> None:
        """Unless it is `rhythmic`, a gene wanders so freely that its level in a mutant says nothing, and is kept."""
        self._timeline, self._gene = timeline, gene
        self._stretches: list[_Stretch] = []
        self.rhythm = timeline.levels[gene].copy()
        pieces = timeline.problem.pieces
        for piece in range(len(pieces)):
            if not timeline.clamped(gene, piece):
                self._smooth(piece)
        self._expected = self.rhythm.copy()  # what surrogates fluctuate around
        for piece in range(len(pieces)):
            control = wild_type_of(timeline.problem, piece) if rhythmic and pieces[piece].held else None
            if control is not None:
                self._undo_mutation(piece, control)

    def _smooth(self, piece: int) -> None:
        stretches = _stretches(self._timeline, self._gene, piece)
        self._stretches += stretches
        positions = np.concatenate([stretch.positions for stretch in stretches])
        fitted = np.concatenate([stretch.rhythm.fitted for stretch in stretches])
        # Outside these lies the history of a periodic record, which is a copy of its end.
        between = np.arange(positions[0], positions[-1] + 1)
        self.rhythm[between] = np.interp(between, positions, fitted)

    def _control_rhythm(self, piece: int, control: int) -> np.ndarray:
        """The control's rhythm at a piece's times, reading whole cycles on or back where it has none."""
        timeline, pieces = self._timeline, self._timeline.problem.pieces
        times = pieces[piece].times + pieces[control].light.dawn - pieces[piece].light.dawn
        last = pieces[control].light.spells[-1]
        day = last.day if last.cyclic else timeline.problem.settings.period
        return read_around(pieces[control].times, self.rhythm[timeline.span(control)], times, day)

    def _wandering(self, control: int) -> float:
        """How much the control's mean over one cycle moves, as a standard deviation."""
        levels = self._timeline.levels[self._gene, self._timeline.span(control)]
        cycle = min(self._timeline.problem.bound, levels.size)
        return float(np.convolve(levels, np.ones(cycle) / cycle, "valid").std())

    def _undo_mutation(self, piece: int, control: int) -> None:
        """Surrogates keep as much of a mutant's difference as any two cultures might show, so that is no evidence."""
        span = self._timeline.span(piece)
        wild = self._control_rhythm(piece, control)
        if self._timeline.clamped(self._gene, piece):
            self.rhythm[span] = wild
            return
        own, scored = self.rhythm[span].copy(), self._timeline.scored[span]
        allowance = _LEVEL_ALLOWANCE * wild[scored].std() + self._wandering(control)
        self._expected[span] = _brought_near(own, wild, scored, allowance, _AMPLITUDE_ALLOWANCE)
        self.rhythm[span] = _brought_near(own, wild, scored, 0, 1)

    def surrogates(self, positions: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """[count, position]: the rhythm with new fluctuations."""
        levels = np.tile(self._expected[positions], (count, 1))
        for stretch in self._stretches:
            _, wanted, present = np.intersect1d(positions, stretch.positions, return_indices=True)
            levels[:, wanted] += wild_bootstrap(stretch.rhythm, count, rng)[:, present]
        return levels
