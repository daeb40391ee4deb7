"""What a fit found, in a biologist's words. The terminal, the notebook and the report all say this first."""

import math
from collections import Counter
from typing import NamedTuple

from .._boolean.problem import Problem
from .._boolean.ranking import Configuration, Fit, Ranking
from .._core import cutoffs
from .._core.circuit import edge_signs, gate_kinds, gate_meanings
from .._core.evidence import DelayInterval
from .._core.measured import Measurement
from .._core.wording import listed, percent, plural
from .._evidence.confidence import Confidence
from .._evidence.periods import PeriodCheck
from .._network.circuit import GUESS, INFERRED
from .rhythm_text import data_sentences, with_interval

_FREE_RUNS = {"DD": "constant darkness", "LL": "constant light"}
_RHYTHM_IS_NO_EVIDENCE = (
    "Any two daily rhythms predict each other at some delay, so a good fit alone is no evidence of regulation."
)
_BRIEF = 200  # characters


def hours_range(interval: DelayInterval, between: str = " to ") -> str:
    if interval.low == interval.high:
        return f"{interval.low:g} h"
    return f"{interval.low:g}{between}{interval.high:g} h"


def behaviour(configuration: Configuration) -> str:
    period = "" if configuration.period is None else f", period {configuration.period:g} h"
    return f"viable clock{period}" if configuration.viable else f"not viable: {configuration.reason}{period}"


def gene_members(problem: Problem) -> dict[str, tuple[str, ...]]:
    """For each gene that stands for series of other names, those names."""
    members = dict(problem.circuit.columns)
    for record in reversed(problem.records):
        members |= record.columns
    named = {gene: members[gene] for gene in problem.circuit.genes if gene in members}
    return {gene: names for gene, names in named.items() if [name.casefold() for name in names] != [gene.casefold()]}


def gene_labels(problem: Problem) -> dict[str, str]:
    """Each gene's name, and on a second line what it stands for."""
    spelt = {gene: f"{gene}\n({', '.join(names)})" for gene, names in gene_members(problem).items()}
    return {gene: spelt.get(gene, gene) for gene in problem.circuit.genes}


def called_gates(fit: Fit, confidence: Confidence) -> str:
    """The gates of the model described, but for those on which the data lean the other way."""
    meanings = gate_meanings(fit.ranking.model)
    return "".join(str(words.index(call.value)) for (_, *words), call in zip(meanings, confidence.gates, strict=True))


class MeasuredEdge(NamedTuple):
    """An edge between measured genes. An unmeasured relay is stepped over."""

    source: str
    target: str
    through: str | None


class Claims:
    """About the model that the verdicts describe."""

    def __init__(self, fit: Fit, confidence: Confidence) -> None:
        self.circuit, self.problem = fit.ranking.model, fit.problem
        self.calls, self.edge_calls = confidence.gates, confidence.edges
        self.kinds = gate_kinds(self.circuit)
        self.signs = edge_signs(self.circuit, called_gates(fit, confidence))
        self.leans, self._shown_signs = confidence.signs, edge_signs(self.circuit, fit.ranking.described.gates)
        self._intervals = {interval.delay: interval for interval in confidence.delays}
        genes, wiring = self.circuit.genes, self.problem.wiring
        self.targets = {gate: gene for place, gene in enumerate(genes) for gate in wiring.gates_of(place)}
        self.edge_of = {gate: place for place, edge in enumerate(self.circuit.edges) for gate in (edge.gate, edge.keep)}
        relays = self.problem.relays
        self.tested = [gate for gate in range(len(self.calls)) if self.targets[gate] not in relays]

    def link(self, place: int) -> MeasuredEdge:
        edge, wiring = self.circuit.edges[place], self.problem.wiring
        source = self.circuit.genes[wiring.carriers[wiring.sources[place]]]
        return MeasuredEdge(source, edge.target, None if source == edge.source else edge.source)

    def _with_verdict(self, verdict: str) -> list[int]:
        return [gate for gate in self.tested if self.calls[gate].verdict == verdict]

    def _edge_statement(self, place: int) -> str:
        link = self.link(place)
        verb = self.signs[place] if self.signs[place] in ("activates", "represses") else "acts on"
        through = f" through {link.through}" if link.through else ""
        return f"{link.source} {verb} {'itself' if link.source == link.target else link.target}{through}"

    def _timed_statement(self, place: int) -> str:
        """A delay belongs to the model shown, so it is given only if that has the same sign."""
        hours = hours_range(self._intervals[self.circuit.link_delays[place]])
        return self._edge_statement(place) + f", after {hours}" * (self.signs[place] == self._shown_signs[place])

    def _statement(self, gate: int) -> str:
        call, target, kind = self.calls[gate], self.targets[gate], self.kinds[gate]
        if kind == "sign":
            return self._timed_statement(self.edge_of[gate])
        if kind == "keep":
            link = self.link(self.edge_of[gate])
            is_dropped = self.signs[self.edge_of[gate]] == "dropped"
            return f"{link.source} is {'not ' if is_dropped else ''}needed to explain {target}"
        regulators = [edge for edge in self.circuit.edges if edge.target == target]
        if kind == "join" and len(regulators) == 2:
            allowing = "both of its regulators allow" if call.value == "AND" else "either of its regulators allows"
            return f"{target} is ON when {allowing} it ({call.value})"
        if kind == "count":
            return f"{target} {call.value} of its regulators to allow it"
        return f"The {call.governs} combine by {call.value}"

    def _with_support(self, gate: int) -> str:
        return f"{self._statement(gate)} (support {percent(self.calls[gate].support or 0)})"

    def _needed_edges(self, verdict: str) -> list[str]:
        """Edges that the data call for, or lean towards, although their sign was given or is open."""
        statements = []
        for place, (edge, call) in enumerate(zip(self.circuit.edges, self.edge_calls, strict=True)):
            sign_verdict = self.calls[edge.gate].verdict
            is_said_already = sign_verdict in ("decided", verdict) or edge.keep is not None
            if call.verdict != verdict or is_said_already or edge.gate not in self.tested:
                continue
            link, support = self.link(place), percent(call.support)
            if sign_verdict == "fixed":
                statements.append(f"{self._timed_statement(place)} (support {support}; the sign was given)")
            else:
                statements.append(f"{link.source} acts on {link.target} in some way (support {support})")
        return statements

    def supported(self) -> list[str]:
        statements = [self._with_support(gate) for gate in self._with_verdict("decided")]
        return [f"{statement}." for statement in statements + self._needed_edges("decided")]

    def _arrows(self, gates: list[int], kind: str) -> list[str]:
        links = [self.link(self.edge_of[gate]) for gate in gates if self.kinds[gate] == kind]
        return [f"{link.source} on {link.target}" + f" through {link.through}" * bool(link.through) for link in links]

    def open(self) -> list[str]:
        likely = [self._with_support(gate) for gate in self._with_verdict("narrow")] + self._needed_edges("narrow")
        sentences = [f"The data only lean towards this: {statement}." for statement in likely]
        undecided = self._with_verdict("undecided")
        if signs := self._arrows(undecided, "sign"):
            sentences.append(f"Activation or repression: the effect of {listed(signs, 10)}.")
        leans = [self.leans[self.edge_of[gate]] for gate in undecided if self.kinds[gate] == "sign"]
        likely = [lean for lean in leans if lean.basis == "perturbation" and lean.support >= cutoffs.NARROW]
        if statements := [f"{lean.source} {lean.sign} {lean.target} ({percent(lean.support)})" for lean in likely]:
            sentences.append(
                f"If those edges exist, which is not shown, mutants suggest that {listed(statements, 10)}."
            )
        untested = [
            gate
            for gate in self._with_verdict("fixed")
            if self.kinds[gate] == "sign" and self.edge_calls[self.edge_of[gate]].verdict == "undecided"
        ]
        if doubtful := dict.fromkeys(self._arrows(undecided, "keep") + self._arrows(untested, "sign")):
            sentences.append(f"Needed or not: the effect of {listed(doubtful, 10)}.")
        if genes := dict.fromkeys(self.targets[gate] for gate in undecided if self.kinds[gate] in ("join", "count")):
            sentences.append(f"How the regulators combine at {listed(genes)}.")
        return sentences

    def assumed(self) -> list[str]:
        fixed = self._with_verdict("fixed")
        signs = sum(self.kinds[gate] == "sign" for gate in fixed)
        sentences = ["Who regulates whom comes from the circuit that you chose."]
        if signs:
            sentences.append(f"So do the signs of {signs} of its {len(self.circuit.edges)} edges.")
        if logic := dict.fromkeys(self.targets[gate] for gate in fixed if self.kinds[gate] in ("join", "count")):
            sentences.append(f"So does the logic at {listed(logic)}.")
        if relays := self.problem.relays:
            sentences.append(f"An unmeasured gene with one regulator is taken to pass it on: {listed(relays)}.")
        if self.circuit.name in (INFERRED, GUESS):
            sentences.append(
                "If `infer` picked this circuit from the same data, the fit does not confirm its edges: an indirect "
                "path can be supported as well as a true edge."
            )
        return sentences

    def unsettled_links(self) -> list[MeasuredEdge]:
        """Edges with an open gate of their own or at their target, or that the data do not call for."""
        open_gates = self._with_verdict("undecided") + self._with_verdict("narrow")
        open_logic = {self.targets[gate] for gate in open_gates if gate not in self.edge_of}
        links = []
        for place, edge in enumerate(self.circuit.edges):
            is_open = edge.gate in open_gates or edge.keep in open_gates or edge.target in open_logic
            is_relay = edge.target in self.problem.relays
            if not is_relay and (is_open or self.edge_calls[place].verdict != "decided"):
                links.append(self.link(place))
        return links


def _how_far_searched(ranking: Ranking) -> str:
    bound = ranking.clock_bound
    if bound is None or math.isinf(bound):
        return ""
    return f" No viable clock costs less than {bound:.4f}; raise --candidates to look further."


def _without_a_clock(ranking: Ranking) -> list[str]:
    best = ranking.best
    none = "No candidate is a viable clock." if ranking.clock_proven else "No viable clock was found."
    return [
        none + ("" if ranking.clock_proven else _how_far_searched(ranking)),
        f"So the lowest-cost fit is shown (cost {best.cost:.4f}), which is NOT a clock: {best.reason}.",
    ]


def _with_a_clock(ranking: Ranking, clock: Configuration) -> list[str]:
    sentences = [
        f"The best viable clock: period {clock.period:g} h, cost {clock.cost:.4f} (0 is perfect, 0.5 is no relation)."
    ]
    if ranking.clock_proven:
        sentences.append("It is proven that no viable clock fits these data better, which does not make it true.")
    else:
        sentences.append(f"It is not proven best.{_how_far_searched(ranking)}")
    tied = sum(other.cost <= clock.cost + ranking.tolerance for other in ranking.clocks)
    if tied > 1:
        sentences.append(f"It is one of {tied:,} viable clocks that fit equally well.")
    if ranking.best.cost < clock.cost - ranking.tolerance:
        sentences.append(
            f"A closer fit (cost {ranking.best.cost:.4f}) is set aside as no clock: {ranking.best.reason}."
        )
    return sentences


def _with_decided_gates(ranking: Ranking, shown: Configuration) -> list[str]:
    other = ranking.best_clock or ranking.best
    facts = f"cost {shown.cost:.4f} (0 is perfect, 0.5 is no relation)"
    first = (
        f"The best viable clock found with the decided signs and logic: period {shown.period:g} h, {facts}."
        if shown.viable
        else f"The best fit with the decided signs and logic: {facts}. It is NOT a clock ({shown.reason}), and no "
        "viable one was found with them."
    )
    kind = "viable clock" if other.viable else "fit"
    return [first, f"The best {kind} by ON and OFF alone costs {other.cost:.4f}, but goes against the levels."]


def model_sentences(ranking: Ranking, is_noise: bool = False) -> list[str]:
    clock = ranking.best_clock
    if is_noise:
        return [
            "A search this free finds a fit even to noise. The one below means nothing, and is shown only for "
            f"completeness ({behaviour(ranking.described)}, cost {ranking.described.cost:.4f})."
        ]
    if ranking.shown:
        sentences = _with_decided_gates(ranking, ranking.shown)
    else:
        sentences = _without_a_clock(ranking) if clock is None else _with_a_clock(ranking, clock)
    if ranking.ties > 1:
        sentences.append(
            f"{ranking.ties:,} configurations tie for the best cost, out of {len(ranking.configurations):,}."
        )
    if not ranking.exact:
        sentences.append("This search was not exact: the costs are the best found, not proven optima.")
    return sentences


def settings_line(fit: Fit) -> str:
    ranking, settings = fit.ranking, fit.problem.settings
    parts = [
        f"{'closed-loop ' if ranking.search['closed_loop'] else ''}{settings.cost} cost",
        f"{settings.step:g} h step",
        f"period bound {settings.period:g} h",
        *(["strict"] if ranking.search.get("strict") else []),
        ranking.search["device"],
    ]
    return f"{ranking.model.name} on {plural(len(ranking.records), 'record')}: {', '.join(parts)}"


def data_notes(fit: Fit, brief: bool = False) -> list[str]:
    """What was done to the data, and which genes they do not test. If `brief`, the first takes two lines at most."""
    ranking, problem = fit
    names_by_note: dict[str, list[str]] = {}
    for record in ranking.records:
        for note in record.notes:
            if note not in record.warnings:
                names_by_note.setdefault(note, []).append(record.name)
    notes = [f"{listed(names)}: {note}" for note, names in names_by_note.items()]
    notes += problem.notes
    if brief and (len(notes) > 2 or sum(map(len, notes)) > _BRIEF):
        averaged = "Averaged replicates. " * any(record.replicates for record in ranking.records)
        notes = [f"{averaged}`gpuclock inspect` and the report have {plural(len(notes), 'note')} on the data."]
    notes += [f"{gene} is unmeasured, and passes its regulator straight on." for gene in problem.relays]
    for gene in problem.wiring.hidden:
        how = "taken to be ON" if problem.wiring.rules[gene].is_input else "simulated from its regulators"
        notes.append(f"{ranking.model.genes[gene]} is unmeasured, and is {how}.")
    for gene, rule in zip(ranking.model.genes, problem.wiring.rules, strict=True):
        if rule.is_input:
            notes.append(f"Nothing in the circuit drives {gene}, so it is not scored.")
    return notes


class Section(NamedTuple):
    title: str
    sentences: list[str]
    is_list: bool = False


class FitFindings(NamedTuple):
    warnings: list[str]
    headline: str
    data: Section
    sections: list[Section]


def _is_noise(confidence: Confidence) -> bool:
    return all(null.signal == "flat" for null in confidence.nulls)


def _headline(fit: Fit, confidence: Confidence, claims: Claims) -> str:
    supported = claims.supported()
    if _is_noise(confidence) and not supported:
        return "These data show no signal beyond their noise, so they say nothing about the circuit."
    free = [call for call in confidence.gates if call.verdict != "fixed"]
    decided = sum(call.verdict == "decided" for call in free)
    needed = sum(call.verdict == "decided" for call in confidence.edges)
    if decided:
        headline = f"The data settle {decided} of the circuit's {plural(len(free), 'free choice')} of sign and logic."
    elif needed:
        settled = ", but no free choice of sign or logic is settled" if free else ""
        headline = f"The data call for {needed} of the circuit's {plural(len(confidence.edges), 'edge')}{settled}."
    elif any(null.signal == "rhythmic" for null in confidence.nulls):
        headline = (
            "The data are rhythmic, but are no evidence for this circuit: unrelated rhythms would fit it as well."
        )
    else:
        headline = "The data give no evidence for this circuit: no gene is explained better than by chance."
    conflicts = dict.fromkeys(check.record for check in confidence.periods if check.conflict)
    return headline + f" The model shown gets the rhythm of {listed(conflicts)} wrong." * bool(conflicts)


def _data(fit: Fit) -> Section:
    members = [f"{gene} is {listed(names)}" for gene, names in gene_members(fit.problem).items()]
    legend = [f"{'; '.join(members)}."] if members else []
    return Section("What do the data show?", [*legend, *data_sentences(fit.problem.survey)], is_list=True)


def _nothing_supported(fit: Fit) -> list[str]:
    has_mutants = any(record.mutant for record in fit.problem.records)
    return ["Nothing." if has_mutants else f"Nothing, as there is no mutant. {_RHYTHM_IS_NO_EVIDENCE}"]


def observed_rhythm(check: PeriodCheck) -> str:
    """What was measured or stated, in a few words."""
    hours = with_interval(Measurement(check.period, check.low, check.high), unit=" h")
    if math.isnan(check.period):
        return (
            f"{check.phenotype} (stated)"
            if check.stated
            else check.phenotype.replace("unclear", "a weak or unclear rhythm")
        )
    return f"{hours}, {check.phenotype}" if check.phenotype in ("short", "long") else hours


def _period_sentences(confidence: Confidence) -> list[str]:
    sentences = []
    for check in confidence.periods:
        model = "no rhythm" if math.isnan(check.model) else f"{check.model:g} h"
        outcome = f" CONFLICT: {check.conflict}." if check.conflict else ""
        sentences.append(f"{check.record}, in {check.light}: {observed_rhythm(check)}; the model, {model}.{outcome}")
    return sentences


def _knockout_to_try(fit: Fit, claims: Claims) -> str | None:
    """The regulator behind most unsettled edges. Losing it shows a sign that phases alone cannot."""
    circuit, problem = fit.ranking.model, fit.problem
    done = {circuit.genes[gene] for piece in problem.pieces for gene in piece.held}
    links = [link for link in claims.unsettled_links() if link.source not in done and link.source != link.target]
    if not links:
        return None
    regulator = Counter(link.source for link in links).most_common(1)[0][0]
    targets = listed(dict.fromkeys(link.target for link in links if link.source == regulator))
    return (
        f"Knock out {regulator}, and measure the other genes in {_FREE_RUNS[circuit.free_run]} beside the wild type, "
        f"on the same scale. That would test how {regulator} acts on {targets}."
    )


def _next_experiment(fit: Fit, confidence: Confidence, claims: Claims) -> list[str]:
    if _is_noise(confidence):
        return [
            'Run "gpuclock inspect" to see whether the file was read as you meant. If it was, measure for at least two '
            "days, every 2 h, with replicates."
        ]
    if knockout := _knockout_to_try(fit, claims):
        return [knockout]
    if not claims.unsettled_links():
        return []
    telling = [experiment for experiment in confidence.experiments if experiment.disagreement > 0]
    if telling:
        return [f"Measure {telling[0]}: it is where the leading models disagree most."]
    return ["No single knockout or photoperiod tells the leading models apart. Add replicates or days."]


def _held_out(fit: Fit) -> list[str]:
    if validation := fit.ranking.validation:
        return list(validation.conclusions)
    return ['Not tested. Run "gpuclock validate" to score it on left-out data, beside a naive baseline.']


def findings_of(fit: Fit, confidence: Confidence) -> FitFindings:
    claims = Claims(fit, confidence)
    sections = [
        Section("What is supported?", claims.supported() or _nothing_supported(fit), is_list=True),
        Section("Does the model have the right periods?", _period_sentences(confidence), is_list=True),
        Section("Does it predict?", _held_out(fit), is_list=fit.ranking.validation is not None),
        Section("What is open?", claims.open(), is_list=True),
        Section("What was assumed, not found?", claims.assumed()),
        Section("Which experiment would settle it?", _next_experiment(fit, confidence, claims)),
        Section("Which model is shown?", model_sentences(fit.ranking, _is_noise(confidence))),
    ]
    filled = [section for section in sections if section.sentences]
    return FitFindings(list(confidence.warnings), _headline(fit, confidence, claims), _data(fit), filled)
