"""How far resampling the data moves each delay of a Boolean model.

Each gene is fitted again alone, by coordinate descent, with its gates held. One input is freed at a time, and the
counts for all its delays and thresholds, on all resamples, are one matrix product. That is a few milliseconds of NumPy
for any shape, where compiling a kernel would take longer than the whole job.
"""

import math
from typing import NamedTuple

import numpy as np

from .._boolean.kernels.bits import ONES, pack, unpack
from .._boolean.predictions import with_hidden_genes
from .._boolean.problem import TOLERANCE, Problem, light_tables
from .._core.circuit import Parameters, delay_meanings
from .._core.evidence import DelayInterval

_RESAMPLES, _SWEEPS, _TAIL = 60, 2, 0.05
_MOST_THRESHOLDS, _MOST_DELAYS = 7, 100
_ENOUGH_SAMPLES, _FEWEST_PER_CYCLE = 480, 10
_RECORD_SHAPE = 4  # a record's weight varies by a half, on top of what its blocks' weights do
_TIE = 1e-5  # the rounding of single precision


class Timeline:
    """The pieces of a problem end to end, history included. A delay of `d` steps is `d` positions back."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        sizes = [piece.times.size for piece in problem.pieces]
        self._starts = np.cumsum([0, *sizes])
        self.levels = np.concatenate([piece.scaled for piece in problem.pieces], 1)  # [gene, position]
        self._since_history = np.concatenate([np.arange(size) for size in sizes]) - problem.history
        self._piece = np.repeat(np.arange(len(sizes)), sizes)
        by_piece = [light_tables(problem.circuit, p.light, p.times, problem.light_delays) for p in problem.pieces]
        self.lights = [np.concatenate(tables, 1) for tables in zip(*by_piece, strict=True)]  # each [delay, position]

    def _measured_times(self, gene: int) -> dict[int, np.ndarray]:
        """By piece, where the gene is not clamped."""
        problem, name = self.problem, self.problem.circuit.genes[gene]
        free = {place: piece for place, piece in enumerate(problem.pieces) if gene not in piece.held}
        return {place: problem.records[piece.record].series(name)[0] for place, piece in free.items()}

    def interval(self, gene: int) -> float:
        """The usual time between two measurements of a gene, in hours, in its most sparsely sampled record."""
        return max(float(np.median(np.diff(times))) for times in self._measured_times(gene).values())

    def samples(self, gene: int) -> np.ndarray:
        """The scored positions that are nearest to a measurement. Dense data are thinned, to save time."""
        problem, is_scored, positions = self.problem, self._since_history >= 0, []
        spacing = max(min(math.ceil(is_scored.sum() / _ENOUGH_SAMPLES), problem.bound // _FEWEST_PER_CYCLE), 1)
        for place, times in self._measured_times(gene).items():
            grid = problem.pieces[place].times
            steps = np.rint((times - grid[0]) / problem.step).astype(int)
            steps = np.unique(steps[(steps >= problem.history) & (steps < grid.size)])
            positions.append(self._starts[place] + steps[np.unique(steps // spacing, return_index=True)[1]])
        found = np.concatenate(positions)
        return found if found.size else np.flatnonzero(is_scored & np.isfinite(self.levels[gene]))

    def bootstrap_weights(self, rng: np.random.Generator) -> np.ndarray:
        """[resample, position]: whole numbers, equal within a block of half a period.

        Blocks and records are reweighted (the Bayesian bootstrap; Rubin 1981), so that no knockout is ever left out.
        """
        within_piece = np.maximum(self._since_history, 0) // max(self.problem.bound // 2, 1)
        _, block = np.unique(self._piece * (within_piece.max() + 1) + within_piece, return_inverse=True)
        of_blocks = rng.exponential(size=(_RESAMPLES, block.max() + 1))
        of_records = rng.gamma(_RECORD_SHAPE, size=(_RESAMPLES, len(self.problem.records)))
        of_records /= of_records.mean(1, keepdims=True)
        record = np.array([piece.record for piece in self.problem.pieces])[self._piece]
        return np.ceil(16 * of_blocks[:, block] * of_records[:, record]).astype(np.float32)


def _thinned(grid: np.ndarray, most: int, own: float) -> np.ndarray:
    """Evenly spaced positions in a grid, with both its ends; and first that of the model's own value."""
    spaced = np.rint(np.linspace(0, grid.size - 1, min(most, grid.size))).astype(int)
    return np.array(list(dict.fromkeys([np.abs(grid - own).argmin(), *spaced])))


class InputOptions(NamedTuple):
    """Everything that one regulator or light could be: an *option* for each delay and threshold, the model's first."""

    delay: str
    bits: np.ndarray  # [option, sample]
    hours: np.ndarray  # [option]


def _inputs(timeline: Timeline, model: Parameters, gene: int, positions: np.ndarray) -> list[InputOptions]:
    """A delay stays within half a period of the model's: a whole period later, a rhythm fits all over again."""
    problem, found = timeline.problem, []
    circuit, rule = problem.circuit, problem.wiring.rules[gene]
    for edge in rule.edges:
        source, name = problem.wiring.sources[edge], circuit.link_delays[edge]
        grid, own = problem.thresholds[source], model.thresholds[circuit.genes[source]]
        thresholds = grid[_thinned(grid, _MOST_THRESHOLDS, own)]
        steps = problem.delays[edge][_thinned(problem.delays[edge], _MOST_DELAYS, model.delays[name] / problem.step)]
        bits = timeline.levels[source, positions - steps[:, None]] >= (thresholds - TOLERANCE)[:, None, None]
        found.append(
            InputOptions(name, bits.reshape(-1, positions.size), np.tile(steps * problem.step, thresholds.size))
        )
    for light in rule.lights:
        name = circuit.link_delays[len(circuit.edges) + light]
        rows = _thinned(problem.light_delays[light], _MOST_DELAYS, model.delays[name])
        found.append(InputOptions(name, timeline.lights[light][rows][:, positions], problem.light_delays[light][rows]))
    near = [np.abs(each.hours - each.hours[0]) <= problem.settings.period / 2 + 1e-9 for each in found]
    return [InputOptions(each.delay, each.bits[kept], each.hours[kept]) for each, kept in zip(found, near, strict=True)]


class GeneRefits:
    """One gene's rule on every resample, starting from the model.

    Attributes:
        chosen: [input, resample]: the option of each input.
        observed: [resample, sample]: the gene's own bits, at the threshold chosen.
    """

    def __init__(self, timeline: Timeline, model: Parameters, gene: int, weights: np.ndarray) -> None:
        problem, positions = timeline.problem, timeline.samples(gene)
        self._problem, self._gene, self.weights = problem, gene, weights[:, positions]
        self._gates = -np.array(list(map(int, model.gates)), np.uint32)
        self.inputs = _inputs(timeline, model, gene, positions)
        self._words = [pack(each.bits) for each in self.inputs]
        self.chosen = np.zeros((len(self.inputs), len(weights)), int)

        grid = problem.thresholds[gene]
        thresholds = grid[_thinned(grid, _MOST_THRESHOLDS, model.thresholds[problem.circuit.genes[gene]])]
        bits = timeline.levels[gene, positions] >= thresholds[:, None] - TOLERANCE
        # A threshold that leaves only a handful of samples on one side fits by luck.
        self._own_bits = bits[(np.abs(bits.mean(1) - 0.5) <= 0.4) | (np.arange(len(bits)) == 0)]
        self.observed = np.tile(bits[0], (len(weights), 1))

    def predicted(self, held: tuple[int, bool] | None = None) -> np.ndarray:
        """[resample, sample], optionally with one input held ON or OFF."""
        words = [options[chosen] for options, chosen in zip(self._words, self.chosen, strict=True)]
        if held:
            words[held[0]] = np.full_like(words[held[0]], ONES * held[1])
        regulators = len(self._problem.wiring.rules[self._gene].edges)
        output = self._problem.wiring.output(self._gene, words[:regulators], words[regulators:], self._gates)
        return unpack(output, self.weights.shape[1])

    def _costs(self, observed: np.ndarray, predicted: np.ndarray, both: np.ndarray) -> np.ndarray:
        """From the weights of the samples that are observed ON, predicted ON, and both."""
        samples = self.weights.sum(1, dtype=float, keepdims=True)
        if self._problem.cost == "mismatch":
            return (observed + predicted - 2 * both) / samples
        spread = np.sqrt(observed * (samples - observed) * (predicted * (samples - predicted)))
        return 0.5 - 0.5 * (samples * both - observed * predicted) / np.maximum(spread, 1)

    def _total(self, bits: np.ndarray) -> np.ndarray:
        return (bits * self.weights).sum(1, dtype=float, keepdims=True)

    def option_costs(self, place: int) -> np.ndarray:
        """[resample, option]: the cost with each option of one input."""
        if_off, if_on = self.predicted((place, False)), self.predicted((place, True))
        effect = (if_on.view(np.int8) - if_off.view(np.int8)) * self.weights
        bits = self.inputs[place].bits.T.astype(np.float32)
        predicted = self._total(if_off) + effect @ bits
        both = self._total(if_off & self.observed) + (effect * self.observed) @ bits
        return self._costs(self._total(self.observed), predicted, both)

    def sweep(self, rng: np.random.Generator) -> None:
        """Ties are broken at random, which crosses the plateaus that Boolean costs are full of."""

        def cheapest(costs: np.ndarray) -> np.ndarray:
            return (costs + _TIE / 10 * rng.random(costs.shape[1])).argmin(1)

        for place in range(len(self.inputs)):
            self.chosen[place] = cheapest(self.option_costs(place))
        predicted, own = self.predicted(), self._own_bits.T.astype(float)
        costs = self._costs(self.weights @ own, self._total(predicted), (predicted * self.weights) @ own)
        self.observed = self._own_bits[cheapest(costs)]


def delay_intervals(problem: Problem, model: Parameters, seed: int) -> tuple[DelayInterval, ...]:
    """Each spans the delays that tie for the best on most resamples; a shared one, those of all its edges."""
    circuit, timeline, rng = problem.circuit, Timeline(with_hidden_genes(problem, model)), np.random.default_rng(seed)
    weights = timeline.bootstrap_weights(rng)
    ends: dict[str, list[float]] = {name: [] for name in circuit.delay_names}
    for gene in problem.scored:
        refits = GeneRefits(timeline, model, gene, weights)
        for _ in range(_SWEEPS):
            refits.sweep(rng)
        for place, (name, _, hours) in enumerate(refits.inputs):
            costs = refits.option_costs(place)
            tied = costs <= costs.min(1, keepdims=True) + _TIE
            ends[name].append(np.quantile(np.where(tied, hours, np.inf).min(1), _TAIL, method="lower"))
            ends[name].append(np.quantile(np.where(tied, hours, -np.inf).max(1), 1 - _TAIL, method="higher"))
            # A switch is seen only somewhere between two samples, however well the resamples agree.
            ends[name] += hours[np.abs(hours - hours[0]) <= timeline.interval(gene) / 2 + 1e-9].tolist()
    grids = [steps * problem.step for steps in problem.delays] + list(problem.light_delays)
    for name, grid in zip(circuit.link_delays, grids, strict=True):
        ends[name] = ends[name] or [grid.min(), grid.max()]  # no scored gene depends on it
    return tuple(
        DelayInterval(
            name, governs, model.delays[name], round(float(min(ends[name])), 9), round(float(max(ends[name])), 9)
        )
        for name, governs in zip(circuit.delay_names, delay_meanings(circuit), strict=True)
    )
