"""What a fit found, in a biologist's words. The terminal, the notebook and the report all say this first."""

from collections import Counter
from typing import NamedTuple

from .._boolean.ranking import Fit
from .._evidence.confidence import Confidence
from .claims import Claims
from .search_outcome import model_sentences
from .words import listed, plural

_FREE_RUNS = {"DD": "constant darkness", "LL": "constant light"}
_RHYTHM_IS_NO_EVIDENCE = (
    "Any two daily rhythms predict each other at some delay, so a good fit alone is no evidence of regulation."
)


class Section(NamedTuple):
    title: str
    sentences: list[str]
    is_list: bool = False


class FitFindings(NamedTuple):
    warnings: list[str]
    headline: str
    sections: list[Section]


def _is_noise(confidence: Confidence) -> bool:
    return all(null.signal == "flat" for null in confidence.nulls)


def _headline(fit: Fit, confidence: Confidence) -> str:
    nulls = confidence.nulls
    free = [call for call in confidence.gates if call.verdict != "fixed"]
    decided = sum(call.verdict == "decided" for call in free)
    explained = [null.gene for null in nulls if null.beats_null]
    if _is_noise(confidence):
        return "These data show no signal beyond their noise, so they say nothing about the circuit."
    if confidence.evidence.instant_cycle:
        return "The best fit decides nothing: it rests on a loop with no delay, whose genes explain each other."
    if not explained and any(null.signal == "rhythmic" for null in nulls):
        return "The data are rhythmic, but are no evidence for this circuit: unrelated rhythms would fit it as well."
    if not explained:
        return "The data give no evidence for this circuit: no gene is explained better than by chance."
    if decided:
        return f"The data settle {decided} of the circuit's {plural(len(free), 'free choice')} of sign and logic."
    settled = ", but no free choice of sign or logic is settled" if free else ""
    return f"The circuit explains {len(explained)} of {plural(len(nulls), 'gene')} better than chance{settled}."


def _signal(confidence: Confidence) -> list[str]:
    nulls, sentences = confidence.nulls, []
    labels = {
        "rhythmic": "Rhythmic",
        "changing": "Changing, but with no clear rhythm",
        "flat": "Not told apart from noise",
    }
    for signal, label in labels.items():
        if genes := [null.gene for null in nulls if null.signal == signal]:
            sentences.append(f"{label}: {listed(genes)}.")
    explained = [null.gene for null in nulls if null.beats_null]
    unexplained = [null.gene for null in nulls if not null.beats_null and null.signal != "flat"]
    if explained:
        sentences.append(f"Predicted by their regulators better than by chance: {listed(explained)}.")
    if unexplained:
        sentences.append(
            f"Fitted no better than look-alike series that have no link to the regulators: {listed(unexplained)}."
        )
    if any(null.signal == "rhythmic" and not null.beats_null for null in nulls):
        sentences.append(_RHYTHM_IS_NO_EVIDENCE)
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
        Section("Is there a signal?", _signal(confidence)),
        Section("What is supported?", claims.supported() or ["Nothing."], is_list=True),
        Section("Does it predict?", _held_out(fit), is_list=fit.ranking.validation is not None),
        Section("What is open?", claims.open(), is_list=True),
        Section("What was assumed, not found?", claims.assumed()),
        Section("Which experiment would settle it?", _next_experiment(fit, confidence, claims)),
        Section("Which model is shown?", model_sentences(fit.ranking, _is_noise(confidence))),
    ]
    filled = [section for section in sections if section.sentences]
    return FitFindings(list(confidence.warnings), _headline(fit, confidence), filled)
