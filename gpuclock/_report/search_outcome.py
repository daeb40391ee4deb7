"""What the search itself established: which model is described, what ties with it, and what is proven."""

import math

from .._boolean.ranking import Configuration, Fit, Ranking
from .words import behaviour, listed, plural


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


def model_sentences(ranking: Ranking, is_noise: bool) -> list[str]:
    clock = ranking.best_clock
    if is_noise:
        return [
            "A search this free finds a fit even to noise. The one below means nothing, and is shown only for "
            f"completeness ({behaviour(ranking.described)}, cost {ranking.described.cost:.4f})."
        ]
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


def data_notes(fit: Fit) -> list[str]:
    """What was done to the data, and which genes they do not test."""
    ranking, problem = fit
    names_by_note: dict[str, list[str]] = {}
    for record in ranking.records:
        for note in record.notes:
            names_by_note.setdefault(note, []).append(record.name)
    notes = [f"{listed(names)}: {note}" for note, names in names_by_note.items()]
    notes += problem.notes
    notes += [f"{gene} is unmeasured, and passes its regulator straight on." for gene in problem.settings.unmeasured]
    for gene, rule in zip(ranking.model.genes, problem.wiring.rules, strict=True):
        if rule.is_input:
            notes.append(f"Nothing in the circuit drives {gene}, so it is not scored.")
    return notes
