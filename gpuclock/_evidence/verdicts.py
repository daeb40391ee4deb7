"""From the evidence on each edge to a verdict on each gate, and to the model that has the decided gates."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

from .._boolean.predictions import gene_fits
from .._boolean.problem import Problem
from .._boolean.ranking import Configuration, Fit, Ranking
from .._boolean.search.run import Search, choose_plan, run_fit
from .._core import cutoffs
from .._core.circuit import Parameters, edge_signs, gate_meanings, has_instant_cycle
from .._core.evidence import EdgeCall, Evidence, GateCall, NullTest, SeriesCheck, SignCall
from .checks import INSTANT_CYCLE, check_data, data_warnings, signal_of
from .delays import delay_intervals
from .edges import Contest, EdgeEvidence, batch_p, edge_evidence
from .level_fit import GeneFits, LevelFits


class Call(NamedTuple):
    verdict: str
    support: float
    reason: str
    value: int | None = None  # of a gate, if the data lean towards one


def _called(contests: Sequence[Contest], obstacle: str | None, value: int | None = None) -> Call:
    """A call is as strong as its weakest contest."""
    weakest = min(contests, default=Contest(0.0, "nothing was compared"))
    support = round(weakest.support, 4)
    if obstacle or support < cutoffs.NARROW:
        return Call("undecided", support, obstacle or weakest.doubt)
    if support < cutoffs.DECIDED:
        return Call("narrow", support, weakest.doubt, value)
    return Call("decided", support, "a mutant shows more than a batch could, and no rival explains it", value)


class Calls:
    """What the levels say about a circuit. The Boolean model only seeds their fit.

    Attributes:
        edges: Whether each edge is needed.
        gates: By position, the call on each free gate.
        signs: The sign that each edge would have.
        warnings: Where the data contradict a sign that was given.
    """

    def __init__(self, problem: Problem, seed_model: Parameters, seed: int) -> None:
        self._problem, self._pattern = problem, problem.settings.gates
        self._evidence, self._levels = edge_evidence(problem, seed_model, seed)
        self.signs = tuple(map(self._sign, range(len(self._evidence))))
        self.warnings: list[str] = []
        self.edges = [self._edge(edge) for edge in range(len(self._evidence))]
        self.gates: dict[int, Call] = {}
        for gene in range(len(problem.circuit.genes)):
            self._call_gates_of(gene)

    def _sign(self, index: int) -> SignCall:
        circuit, evidence = self._problem.circuit, self._evidence[index]
        edge, word = circuit.edges[index], ""
        if evidence.lean is not None:
            gates = ["1"] * len(circuit.pattern)
            gates[edge.gate] = str(evidence.lean)
            word = edge_signs(circuit, "".join(gates))[index].replace("both", "")
        support = round(evidence.lean_support, 4)
        if evidence.is_perturbed:
            return SignCall(edge.source, edge.target, word, support, "perturbation")
        return SignCall(edge.source, edge.target, word, min(support, cutoffs.TIMING_PROBABILITY), "timing")

    def _edge(self, index: int) -> Call:
        edge, evidence = self._problem.circuit.edges[index], self._evidence[index]
        call = _called(evidence.need, evidence.obstacle)
        if self._pattern[edge.gate] in ("x", str(evidence.lean)) or call.verdict == "undecided":
            return call
        statement = f"{edge.source} {self.signs[index].sign or 'has the opposite effect on'} {edge.target}"
        if _called(evidence.need + evidence.sign, None).verdict == "decided":
            self.warnings.append(f"The data say that {statement}, against the sign that was given. Free that sign.")
        return Call("undecided", 0.0, f"the levels suggest that {statement}, against the sign that was given")

    def _fits(self, gene: int) -> GeneFits | None:
        return self._levels.genes.get(gene) if isinstance(self._levels, LevelFits) else None

    def null_p(self, gene: int) -> float:
        return batch_p(
            [each for edge in self._problem.wiring.rules[gene].edges for each in self._evidence[edge].perturbations]
        )

    def beats_null(self, gene: int) -> bool:
        fits = self._fits(gene)
        if fits is None or all(self._evidence[edge].obstacle for edge in fits.space.edges):
            return False
        unregulated = fits.space.unregulated
        return fits.support(fits.where(unregulated.__ne__), fits.where(unregulated.__eq__)) >= cutoffs.DECIDED

    def _keep(self, gene: int, index: int) -> Call:
        """An edge is dropped only where its source was perturbed, and other regulators explain the gene."""
        evidence: EdgeEvidence = self._evidence[index]
        if (
            evidence.absence >= cutoffs.NARROW
            and self.edges[index].verdict == "undecided"
            and evidence.perturbations
            and self.beats_null(gene)
        ):
            call = _called([Contest(evidence.absence, "it may help a little")], None, 0)
            return call._replace(reason="the levels are explained without it") if call.verdict == "decided" else call
        call = self.edges[index]
        return call if call.verdict == "undecided" else call._replace(value=1)

    def _join(self, gene: int, position: int) -> Call:
        """Logic means something only between edges that are all needed."""
        fits, edges = self._fits(gene), self._problem.wiring.rules[gene].edges
        obstacle = next(filter(None, (self._evidence[edge].obstacle for edge in edges)), None)
        if fits is None:
            return _called([], obstacle)
        place = fits.space.size + position
        value = fits.best_where(lambda _: True).gates[place]
        own, other = (fits.where(lambda rule, side=side: rule.gates[place] == side) for side in (value, 1 - value))
        contests = [Contest(fits.support(own, other), "the other logic explains the levels about as well")]
        for edge in edges:
            contests.append(
                Contest(
                    min(self._evidence[edge].need + self._evidence[edge].sign, default=(0.0,))[0],
                    "not all of its edges are decided",
                )
            )
        return _called(contests, obstacle, value)

    def _call_gates_of(self, gene: int) -> None:
        wiring, calls = self._problem.wiring, {}
        for edge in wiring.rules[gene].edges:
            evidence = self._evidence[edge]
            calls[wiring.signs[edge]] = _called(evidence.need + evidence.sign, evidence.obstacle, evidence.lean)
            if (keep := wiring.keeps[edge]) is not None:
                calls[keep] = self._keep(gene, edge)
        calls |= {gate: self._join(gene, position) for position, gate in enumerate(wiring.rules[gene].joins)}
        self.gates |= {gate: call for gate, call in calls.items() if self._pattern[gate] == "x"}

    @property
    def decided(self) -> dict[int, str]:
        return {gate: str(call.value) for gate, call in self.gates.items() if call.verdict == "decided"}


def _margins(ranking: Ranking) -> list[float | None]:
    """Per gate, how much more the best fit with that gate flipped costs than the best fit. A tie is 0."""
    text = "".join(model.gates for model in ranking.configurations)
    bits = np.frombuffer(text.encode(), np.uint8).reshape(len(ranking.configurations), len(ranking.best.gates))
    found = []
    for flipped in (bits != bits[0]).T:
        gap = ranking.configurations[int(np.argmax(flipped))].cost - ranking.best.cost
        found.append((gap if gap > ranking.tolerance else 0.0) if flipped.any() else None)
    return found


def _gate_calls(ranking: Ranking, calls: Calls) -> tuple[GateCall, ...]:
    found = []
    for gate, ((governs, *words), margin) in enumerate(
        zip(gate_meanings(ranking.model), _margins(ranking), strict=True)
    ):
        name, shown, call = f"g{gate + 1}", int(ranking.described.gates[gate]), calls.gates.get(gate)
        if call is None:
            found.append(GateCall(name, governs, words[shown], margin, "fixed", None, "it was fixed, not fitted"))
        else:
            found.append(GateCall(name, governs, words[shown if call.value is None else call.value], margin, *call[:3]))
    return tuple(found)


def _constant_cost(problem: Problem, model: Parameters, gene: int) -> float:
    if problem.cost != "mismatch":
        return 0.5
    threshold = np.array([model.thresholds[problem.circuit.genes[gene]]])
    bits = [
        problem.bits(piece, gene, threshold)[0, problem.history :] for piece in problem.pieces if gene not in piece.held
    ]
    share = float(np.concatenate(bits).mean())
    return min(share, 1 - share)


def _null_tests(fit: Fit, calls: Calls, checks: Sequence[SeriesCheck]) -> tuple[NullTest, ...]:
    problem, model = fit.problem, fit.ranking.described
    costs, tests = gene_fits(problem, model), []
    for gene in problem.scored:
        name = problem.circuit.genes[gene]
        both_costs = round(costs[name]["all records"], 4), round(_constant_cost(problem, model, gene), 4)
        tests.append(
            NullTest(name, signal_of(checks, name), *both_costs, calls.null_p(gene), 0, calls.beats_null(gene))
        )
    return tuple(tests)


class Verdicts(NamedTuple):
    evidence: Evidence
    signs: tuple[SignCall, ...]


def _seed(ranking: Ranking) -> int:
    return ranking.search.get("seed", 0)


def weigh_evidence(fit: Fit, calls: Calls | None = None) -> Verdicts:
    """The verdicts on a fit, whose model stays as it is. They follow the seed of its search."""
    ranking, problem = fit
    calls = calls or Calls(problem, ranking.described, _seed(ranking))
    checks, instant_cycle = check_data(problem), has_instant_cycle(problem.circuit, ranking.described)
    edges = zip(problem.circuit.edges, calls.edges, strict=True)
    evidence = Evidence(
        checks=checks,
        nulls=_null_tests(fit, calls, checks),
        gates=_gate_calls(ranking, calls),
        edges=tuple(EdgeCall(edge.source, edge.target, *call[:3]) for edge, call in edges),
        delays=delay_intervals(problem, ranking.described, _seed(ranking)),
        instant_cycle=instant_cycle,
        warnings=(*data_warnings(problem, checks), *calls.warnings, *[INSTANT_CYCLE] * instant_cycle),
    )
    return Verdicts(evidence, calls.signs)


def _model_with(fit: Fit, decided: dict[int, str]) -> Configuration | None:
    """The best clock, or else the best fit, with the decided gates. None if the one described has them already.

    The search looked for clocks only where they could lead, so if it lists none with those gates it is run again.
    """
    ranking, problem = fit

    def agrees(model: Configuration) -> bool:
        return all(model.gates[gate] == value for gate, value in decided.items())

    if agrees(ranking.described):
        return None
    if listed := next(filter(agrees, ranking.clocks), None):
        return listed
    if ranking.exact and ranking.clock_bound == np.inf:
        return next(filter(agrees, ranking.configurations))
    pattern = "".join(decided.get(gate, digit) for gate, digit in enumerate(problem.settings.gates))
    narrowed = Problem(problem.circuit, problem.records, replace(problem.settings, gates=pattern))
    search = Search(**{field.name: ranking.search[field.name] for field in fields(Search)})
    return run_fit(narrowed, search, choose_plan(narrowed, search).plan, None, None, progress=False).ranking.described


def with_evidence(fit: Fit) -> Fit:
    """The fit with its verdicts and a model that has them, and with the warnings about its data ahead of any others."""
    ranking, problem = fit
    calls = Calls(problem, ranking.described, _seed(ranking))
    ranking = replace(ranking, shown=_model_with(fit, calls.decided))
    evidence, signs = weigh_evidence(Fit(ranking, problem), calls)
    return Fit(
        replace(ranking, evidence=evidence, signs=signs, warnings=(*evidence.warnings, *ranking.warnings)), problem
    )


def without_evidence(fit: Fit) -> Fit:
    """The fit, marked as one for which no verdicts were wanted."""
    return fit._replace(ranking=replace(fit.ranking, search=fit.ranking.search | {"verdicts": False}))
