"""The hybrid step: from a Boolean fit to ODE models fitted to the continuous data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .. import _report
from .._errors import InputError
from .._kernels.wiring import Wiring
from .._model.circuit import Circuit, Parameters
from .._model.light import Light
from .._model.ranking import Configuration
from .._problem.dynamics import start_piece
from .._problem.problem import Problem
from .._problem.viability import PERIOD_TOLERANCE
from .._runtime.memory import check_room
from .._verbs.result import Result, fit_of
from ._descent import descend
from ._model import Model
from ._rhythm import sustained_period
from ._smooth import LONGEST_STEP, STAGES, Conditions, Shape, as_reactions, conditions, evolve, seed_from

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STEPS, RATE = 400, 0.05
_PULL, _LAST_PULL, _GUIDED = 1.0, 0.02, 0.7  # per hour; the pull fades over this share of the descent, then ends
_SUSTAIN = 4.0
_CEILING = 2.0  # a mutant far off the wild type's scale counts as this high
_CHECK_DAYS, _CHECK_STEP = 20, 0.125


class _Data(NamedTuple):
    where: Conditions
    values: Any  # [time, gene, record, 1]
    history: Any  # 1 where a gene follows the data throughout the descent
    scored: Any
    late: Any  # the scored samples in the last third of each wild-type record
    scales: Any  # [record, scale]: 1 where a record uses one of the fitted scales
    step: Any


def _follow(wiring: Wiring, raw: Array, shape: Shape, data: _Data, pull: Any) -> tuple[Array, Array]:
    """The genes on each record's own scale, and the final state.

    Scaling records one by one hides any change of amplitude between them. So the model lives on the scale
    of the free-running record, and each other scale gets a gain and an offset, which are the last parameters.
    """
    genes, count = len(wiring.rules), data.scales.shape[1]
    own = raw[raw.shape[0] - 2 * genes * count :].reshape(2, genes, 1, count, raw.shape[1])[
        :, np.array(wiring.carriers)
    ]
    stretch, offset = (own * data.scales[None, None, :, :, None]).sum(3) * data.where.free[None] / 2
    values = jnp.maximum(data.values * jnp.exp(stretch) + offset, 0)
    start = jnp.concatenate([values[0], *[values[0, np.array(wiring.sources, int)]] * STAGES])
    rates = (_PULL * data.history + pull * data.scored)[1:]
    path, end = evolve(wiring, raw, shape, data.where, start, data.step, len(rates), (values, rates))
    return (path - offset) * jnp.exp(-stretch), end


def _spread(values: Any, mask: Any) -> Any:
    """The standard deviation over time of the masked samples."""
    count = mask.sum(0).clip(1)
    return (((values - (values * mask).sum(0) / count) ** 2 * mask).sum(0) / count + 1e-8) ** 0.5


def _losses(wiring: Wiring, raw: Array, fixed: tuple[Shape, _Data], done: Array) -> Array:
    shape, data = fixed
    pull = jnp.where(done < _GUIDED, _PULL * (_LAST_PULL / _PULL) ** (done / _GUIDED), 0)
    path = _follow(wiring, raw, shape, data, pull)[0]
    squares = ((path - data.values) ** 2 * data.scored).sum((0, 1, 2)) / data.scored.sum()
    # Where the phase of a noisy clock wanders, least squares alone would rather let the rhythm die away.
    fading = jnp.maximum(_spread(data.values, data.late) - _spread(path, data.late), 0)
    return jnp.sqrt(squares + _SUSTAIN * (fading**2).mean((0, 1)) + 1e-12)


_followed = jax.jit(_follow, static_argnums=0)
_evolved = jax.jit(partial(evolve, every=2), static_argnums=(0, 6))


@dataclass(frozen=True, eq=False)
class Refined:
    """A configuration as a fitted ODE model. Levels are on the scale of the free-running record, from 0 to 1."""

    configuration: Parameters
    model: Model  # it starts at dawn in 12:12
    loss: float  # the root mean square error of the free simulation
    r_squared: float
    period: float | None  # of the free run; None if the rhythm dies away
    entrains: bool  # to 12:12
    viable: (
        bool  # a period within 20% of the bound, every regulated gene swings, and it entrains if any record has a cycle
    )
    _result: Result = field(repr=False)
    _paths: list[np.ndarray] = field(repr=False)

    def plot(self) -> "Figure":
        """The data, the Boolean model and the ODE model together."""
        return _report.fit_plot(fit_of(self._result).problem, self.configuration, self._paths)


class Refinery:
    """The data of one problem, ready for batches of starts."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.wiring = problem, problem.wiring
        self.substeps = math.ceil(problem.step / LONGEST_STEP)
        samples = max(piece.times.size for piece in problem.pieces)
        at = np.arange((samples - 1) * self.substeps + 1) / self.substeps
        shape = (at.size, len(self.wiring.rules), len(problem.pieces), 1)
        values, history, scored, late = np.zeros((4, *shape))
        for i, piece in enumerate(problem.pieces):
            for g, row in enumerate(piece.scaled):
                clamped = np.isinf(row[0])
                values[:, g, i, 0] = (
                    row[0] > 0 if clamped else np.interp(at, np.arange(row.size), row.clip(0, _CEILING))
                )
                if not clamped:
                    history[:, g, i, 0] = (at <= problem.history) | (g not in problem.scored)
                    scored[:, g, i, 0] = (at > problem.history) & (at <= row.size - 1) & (g in problem.scored)
                    late[:, g, i, 0] = scored[:, g, i, 0] * (at > 2 * row.size / 3) * (not piece.held)
        names = [record.name for record in problem.records]
        donors = [
            r if record.scale_as is None else names.index(record.scale_as) for r, record in enumerate(problem.records)
        ]
        fitted = sorted(set(donors) - {donors[start_piece(problem).record]})
        scales = np.array([[donors[piece.record] == r for r in fitted] for piece in problem.pieces], float)
        plans = [(piece.light, piece.times[0], piece.held) for piece in problem.pieces]
        where = conditions(problem.circuit, plans, samples * problem.step)
        self.data = _Data(where, values, history, scored, late, scales, problem.step / self.substeps)
        self.means = start_piece(problem).scaled.clip(0, 1).mean(1)

    def seeds(self, candidates: Sequence[Parameters]) -> tuple[np.ndarray, Shape]:
        problem = self.problem
        seeds = [seed_from(self.wiring, problem.circuit, p, self.means, problem.settings.period) for p in candidates]
        raw, shape = jax.tree.map(lambda *parts: np.stack(parts, -1), *seeds)
        return np.pad(raw, [(0, 2 * len(self.wiring.rules) * self.data.scales.shape[1]), (0, 0)]), shape

    def run_on(self, raw: np.ndarray, shape: Shape, state: Any, light: str, rounds: int = 3) -> tuple[np.ndarray, Any]:
        """The wild type's genes [time, gene, candidate] over the last of several stretches, and the final state."""
        where = conditions(self.problem.circuit, [(Light.parse(light), 0.0, {})], 24 * _CHECK_DAYS)
        for _ in range(rounds - 1):
            state = self.run_on(raw, shape, state, light, 1)[1]
        path, state = _evolved(
            self.wiring, raw, shape, where, state, _CHECK_STEP, round(24 * _CHECK_DAYS / _CHECK_STEP)
        )
        return np.asarray(path)[:, :, 0], state

    def descend(self, raw: np.ndarray, shape: Shape, steps: int, progress: bool) -> np.ndarray:
        return descend(_losses, self.wiring, raw, (shape, self.data), steps, RATE, progress)[0]

    def ends(self, raw: np.ndarray, shape: Shape) -> np.ndarray:
        """The state at the end of the free-running record."""
        first = self.problem.pieces.index(start_piece(self.problem))
        return np.asarray(_followed(self.wiring, raw, shape, self.data, 0.0)[1])[:, first : first + 1]

    def assess(self, result: Result, candidates: Sequence[Parameters], raw: np.ndarray, shape: Shape) -> list[Refined]:
        """Test what each start has become."""
        problem, data = self.problem, self.data
        paths = np.asarray(_followed(self.wiring, raw, shape, data, 0.0)[0])
        free, state = self.run_on(raw, shape, self.ends(raw, shape), problem.circuit.free_run)
        cycling, dawn = self.run_on(raw, shape, state, "LD12:12")
        dawn, times, day = (
            np.asarray(dawn)[:, 0].clip(0),
            2 * _CHECK_STEP * np.arange(len(free)),
            round(12 / _CHECK_STEP),
        )
        regulated = [g for g in self.wiring.predicted if self.wiring.rules[g].edges]
        losses = np.sqrt(((paths - data.values) ** 2 * data.scored).sum((0, 1, 2)) / data.scored.sum())
        losses = np.where(np.isfinite(losses), losses, np.inf)
        spread = (_spread(data.values, data.scored) ** 2 * data.scored.sum(0)).sum()
        out = []
        for i, candidate in enumerate(candidates):
            period = sustained_period(times, free[:, regulated, i]) if regulated else math.nan
            swing = np.ptp(cycling[-day:, :, i], axis=0).max()
            entrains = bool(swing > 0.05 and np.ptp(cycling[-5 * day - 1 :: day, :, i], axis=0).max() < 0.01 * swing)
            circadian = abs(period - problem.settings.period) <= PERIOD_TOLERANCE * problem.settings.period
            viable = (
                circadian and (np.ptp(free[:, regulated, i], axis=0) > 0.05).all() and (entrains or not problem.days)
            )
            name = f"{problem.circuit.name}-{candidate.gates}"
            model = as_reactions(
                problem.circuit, self.wiring, raw[:, i], Shape(*(x[..., i] for x in shape)), dawn[:, i], name
            )
            own = [paths[:: self.substeps, :, p, i][: piece.times.size].T for p, piece in enumerate(problem.pieces)]
            explained = float(1 - losses[i] ** 2 * data.scored.sum() / spread)
            rhythm = None if math.isnan(period) else round(period, 2)
            out.append(
                Refined(candidate, model, float(losses[i]), explained, rhythm, entrains, bool(viable), result, own)
            )
        return out


def scattered(circuit: Circuit, candidate: Parameters, count: int, rng: np.random.Generator) -> list[Parameters]:
    """The candidate, then copies with delays moved by about an hour and thresholds by about 0.05.

    In every other copy the searched light inputs act at once. A long Boolean light delay often stands for
    a store that light fills and that takes hours to drain, which the smooth model can express directly.
    """

    def moved(values: dict[str, float], width: float, least: float) -> dict[str, float]:
        return {name: max(value + rng.normal(0, width), least) for name, value in values.items()}

    names = circuit.delay_names[len(circuit.edges) :]
    direct = {name: 1.0 for name, light in zip(names, circuit.lights, strict=True) if light.max_delay is None}
    delays = (moved(candidate.delays, 1, 0) | (direct if i % 2 else {}) for i in range(1, count))
    return [candidate, *(Parameters(candidate.gates, d, moved(candidate.thresholds, 0.05, 0.05)) for d in delays)]


def refine(
    result: Result,
    configurations: int | Sequence[str | Configuration] = 5,
    *,
    starts: int = 8,
    steps: int = STEPS,
    seed: int = 0,
    progress: bool = True,
) -> list[Refined]:
    """Turn Boolean fits into smooth models, fit those to the continuous data, and rank them by that loss.

    Each configuration keeps its best start that is still a viable clock, or else its best start.

    Args:
        result: From `fit`.
        configurations: How many of the leading viable clocks to refine; or a list of gates or configurations.
        starts: Per configuration. The first is the Boolean fit, and the others scatter around it.
        steps: Of the descent.
    """
    wanted = result.clocks[: max(configurations, 0)] if isinstance(configurations, int) else configurations
    chosen = [
        result[c].clock or result[c] if isinstance(c, str) else c
        for c in ([wanted] if isinstance(wanted, str) else wanted)
    ]
    if not chosen:
        raise InputError(
            "There is no viable clock to refine. Name configurations with --gates, or fit with more --candidates."
        )
    if not (1 <= starts <= 1024 and steps >= 0 and result.model.edges):
        raise InputError(
            "Refining needs a circuit with an edge, from 1 to 1,024 starts, and steps that are not negative."
        )
    refinery = Refinery(fit_of(result).problem)
    candidates = [p for c in chosen for p in scattered(result.model, c, starts, np.random.default_rng(seed))]
    check_room(
        len(candidates), 2000 * refinery.data.values.size, None, "Refine fewer configurations or starts at once."
    )
    raw, shape = refinery.seeds(candidates)
    tried = refinery.assess(result, candidates, refinery.descend(raw, shape, steps, progress), shape)
    best = (min(tried[i : i + starts], key=lambda r: (not r.viable, r.loss)) for i in range(0, len(tried), starts))
    return sorted((replace(r, configuration=c) for r, c in zip(best, chosen, strict=True)), key=lambda r: r.loss)
