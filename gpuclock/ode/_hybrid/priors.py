"""The smooth model's parameters as one unbounded vector, and what is believed of them before any data."""

from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.special import logit

from ..._core.circuit import Circuit, Parameters
from ..._core.wiring import Wiring
from .._scales import BATCH_WIDTH
from .kernel import Constants, logic_of
from .measurements import Measurements

Vectors = Any
"""Parameters on the first axis, in NumPy or in JAX."""

CERTAIN = 20.0  # as log odds
_FASTEST_STAGE = 3.5  # per hour: a faster one would overshoot in a step of half an hour
_RESPONSE_HOURS = 1.5  # the part of a Boolean delay that the target gene itself accounts for


class ParameterPrior(NamedTuple):
    """A constant is `least + exp(z)`, or `most * sigmoid(z)` if it has a `most`. The prior is on z."""

    per: str
    typical: float
    width: float
    least: float = 0.0
    most: float | None = None
    sparse: bool = False  # a Cauchy prior: the effect is usually absent, but may be large

    def unbounded(self, constant: np.ndarray | float) -> np.ndarray:
        return np.log(constant - self.least) if self.most is None else logit(constant / self.most)


PRIORS = {
    "rate": ParameterPrior("gene", 2.0, 1.5),
    "decay": ParameterPrior("gene", 0.4, 0.9, most=3.0),
    "saturation": ParameterPrior("gene", 0.3, 1.5, most=20.0),
    "lit_decay": ParameterPrior("gene", 1.0, 0.2, sparse=True),
    "first_speed": ParameterPrior("regulator", 0.5, 1.0, most=_FASTEST_STAGE),
    "later_speed": ParameterPrior("regulator", 0.8, 1.0, most=_FASTEST_STAGE),
    "lit_turnover": ParameterPrior("regulator", 1.0, 0.25, sparse=True),
    "lit_rate": ParameterPrior("lit gene", 1.0, 0.4, sparse=True),
    "direct": ParameterPrior("lit gene", 0.05, 1.5),
    "acute": ParameterPrior("lit gene", 0.3, 1.5),
    "pooling": ParameterPrior("joint gene", 0.1, 2.5, most=1.0),
    "crowding": ParameterPrior("regulator", 0.2, 1.5, most=20.0),
    "remnant": ParameterPrior("lost gene", 0.5, 1.5, most=1.0),  # its odds multiply those of the usual remnant
    "usual_remnant": ParameterPrior("any loss", 0.05, 1.5, most=1.0),
    "excess": ParameterPrior("raised gene", 1.5, 0.5),
    "half": ParameterPrior("edge", 0.35, 1.2),
    "hill": ParameterPrior("edge", 2.0, 0.6, least=0.8),
    "leak": ParameterPrior("edge", 0.02, 2.0, most=1.0),
    "lateness": ParameterPrior("edge", 0.4, 2.0, most=1.0),
    "gating": ParameterPrior("lit edge", 0.5, 2.0, most=1.0),
    "fill": ParameterPrior("store", 0.3, 0.5),
    "drain": ParameterPrior("store", 1.2, 0.5),
    "switched": ParameterPrior("history", 1e-6, 1.0, most=1.0),
    # The rest are not in the equations. They turn a level into a measurement.
    "background": ParameterPrior("units and gene", 0.3, 1.5, most=1.0),  # as a share of the trough
    "gain": ParameterPrior("other units and gene", 1.0, 0.5),
    "batch": ParameterPrior("other batch", 1.0, BATCH_WIDTH, sparse=True),
}
_GATING = 0.15, 0.9  # light's own effect tends not to need an activator, and to be blocked by a repressor
_RELAY = {"half": 2.0, "hill": 1.3, "rate": 4.0}  # a gene with only an activator may be its protein, so nearly linear


def _informed(wiring: Wiring, data: Measurements) -> dict[str, np.ndarray]:
    """For each kind of parameter, which of them can affect the fit."""
    genes = np.arange(len(wiring.rules))
    lit = np.array([bool(rule.lights) for rule in wiring.rules])
    lit_edges = [edge for rule in wiring.rules if rule.lights for edge in rule.edges]
    measured = np.zeros((len(data.scales), genes.size), bool)
    measured[data.units, data.gene] = True
    lost, raised = (
        np.array([any(is_so(e.held.get(int(g), np.nan)) for e in data.experiments) for g in genes])
        for is_so in (np.isfinite, np.isinf)
    )
    batches = np.arange(max(data.grouping.batch) + 1)
    return {
        "gene": np.ones(genes.size, bool),
        "regulator": np.isin(genes, wiring.sources),
        "lit gene": lit,
        "joint gene": np.array([len(rule.edges) > 1 for rule in wiring.rules]),
        "lost gene": lost,
        "any loss": np.array([lost.any()]),
        "raised gene": raised,
        "edge": np.ones(len(wiring.sources), bool),
        "lit edge": np.isin(np.arange(len(wiring.sources)), lit_edges),
        "store": np.array([lit.any()]),
        "history": np.zeros(2, bool),  # a choice, which is made apart from the descent's steps
        "units and gene": measured.ravel(),
        "other units and gene": (measured & (np.arange(len(measured)) > 0)[:, None]).ravel(),
        "other batch": batches > 0,
    }


class ParameterLayout(NamedTuple):
    """Where each kind of parameter lies in the vector."""

    sizes: tuple[int, ...]  # in the order of `PRIORS`

    @property
    def rows(self) -> dict[str, slice]:
        ends = np.cumsum(self.sizes).tolist()
        return {name: slice(end - size, end) for name, size, end in zip(PRIORS, self.sizes, ends, strict=True)}

    def values(self, parameters: Vectors) -> Vectors:
        """Every constant in its natural units, in the same places."""
        arrays, rows = parameters.__array_namespace__(), self.rows
        is_remnant = self._column([name == "remnant" for name in PRIORS], parameters)
        least = self._column([prior.least for prior in PRIORS.values()], parameters)
        inverse_most = self._column([1 / (prior.most or np.inf) for prior in PRIORS.values()], parameters)
        unbounded = (parameters + is_remnant * parameters[rows["usual_remnant"]]).clip(-CERTAIN, CERTAIN)
        inverse = arrays.exp(-unbounded)
        return least + 1 / arrays.where(inverse_most > 0, inverse_most * (1 + inverse), inverse)

    def _column(self, by_kind: list[float], like: Vectors) -> np.ndarray:
        return np.repeat(by_kind, self.sizes).astype(like.dtype).reshape(-1, *[1] * (like.ndim - 1))

    def value(self, name: str, parameters: Vectors) -> Vectors:
        """One kind of constant."""
        return self.values(parameters)[self.rows[name]]

    def constants(self, values: Vectors) -> Constants:
        """The kernel's part of the `values`, which may be a `Dual`."""
        return Constants(*(jax.tree.map(itemgetter(self.rows[name]), values) for name in Constants._fields))


class Prior:
    """What is believed of the vector of parameters. Arrays of them are [parameter, member].

    Attributes:
        rows, value: Those of its `layout`.
        free: The rows that the data can affect.
    """

    def __init__(self, wiring: Wiring, data: Measurements) -> None:
        self.wiring, self.day = wiring, data.day
        informed = _informed(wiring, data)
        sizes = [informed[prior.per].size for prior in PRIORS.values()]
        self.layout = ParameterLayout(tuple(sizes))
        self.rows, self.value = self.layout.rows, self.layout.value
        self.free = np.flatnonzero(np.concatenate([informed[prior.per] for prior in PRIORS.values()]))
        self.width = np.repeat([prior.width for prior in PRIORS.values()], sizes)
        self.sparse = np.repeat([prior.sparse for prior in PRIORS.values()], sizes)
        self._centre = np.repeat([prior.unbounded(prior.typical) for prior in PRIORS.values()], sizes)
        self._scales = [data.scales[0][source] for source in wiring.sources]
        middles = [min(scale.middle, PRIORS["half"].typical) for scale in self._scales]
        self._centre[self.rows["half"]] = PRIORS["half"].unbounded(np.array(middles))
        if not informed["any loss"].any():
            self._centre[self.rows["usual_remnant"]] = -CERTAIN  # with nothing to say otherwise, a knockout is complete

    def centre(self, gates: str) -> np.ndarray:
        """The likeliest parameters, which depend a little on the signs."""
        centre, signs = self._centre.copy(), logic_of(self.wiring, gates).signs
        centre[self.rows["gating"]] = PRIORS["gating"].unbounded(np.where(signs > 0, *_GATING))
        for gene, rule in enumerate(self.wiring.rules):
            if len(rule.edges) == 1 and signs[rule.edges[0]] > 0 and not rule.lights:
                for name, index in (("half", rule.edges[0]), ("hill", rule.edges[0]), ("rate", gene)):
                    centre[self.rows[name].start + index] = PRIORS[name].unbounded(_RELAY[name])
        return centre

    def scattered(self, parameters: np.ndarray, spread: float, rng: np.random.Generator) -> np.ndarray:
        """One member's free parameters, moved by `spread` times the width of their priors."""
        moved = parameters.copy()
        moved[self.free] += spread * self.width[self.free] * rng.standard_normal(self.free.size)
        return moved

    def imitating(self, circuit: Circuit, boolean: Parameters) -> np.ndarray:
        """Parameters with the thresholds of a Boolean fit, and protein stages that lag as long as its delays."""
        parameters, sources = self.centre(boolean.gates), np.array(self.wiring.sources)
        names = circuit.link_delays[: sources.size]
        delays = np.array([boolean.delays[name] for name in names]) * 24 / self.day
        lags = np.clip(delays - _RESPONSE_HOURS, 0.8, 9)
        longest = np.array([lags[sources == gene].max(initial=1) for gene in range(len(circuit.genes))])
        shortest = np.array([lags[sources == gene].min(initial=9) for gene in range(len(circuit.genes))])
        first = np.clip(np.minimum(shortest, longest / 3), 0.8, None)
        later = np.maximum(longest - first, 1.0)
        thresholds = np.clip([boolean.thresholds[circuit.genes[source]] for source in sources], 0.1, 0.7)
        seeded = {
            "first_speed": 1 / first,
            "later_speed": 2 / later,
            "lateness": np.clip((lags - first[sources]) / later[sources], 0.1, 0.9),
            "half": np.array([scale.level_at(share) for scale, share in zip(self._scales, thresholds, strict=True)]),
            "hill": np.full(sources.size, 3.0),
        }
        for name, constants in seeded.items():
            parameters[self.rows[name]] = PRIORS[name].unbounded(constants)
        return parameters
