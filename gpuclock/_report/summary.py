"""A result in words."""

import math

import numpy as np

from .._evidence.confidence import Confidence, GateCall, narrow_margin
from .._model.ranking import Configuration, Ranking
from .._problem.fit import Fit


def _plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _listed(calls: list[GateCall]) -> str:
    return ", ".join(f"{call.gate} ({call.governs})" for call in calls)


def behaviour(c: Configuration) -> str:
    period = "" if c.period is None else f", period {c.period:g} h"
    return f"viable clock{period}" if c.viable else f"not viable: {c.reason}{period}"


def _clock_sentence(result: Ranking) -> str:
    clock, bound = result.best_clock, result.clock_bound
    limit = (
        ""
        if bound is None or math.isinf(bound)
        else (f": no viable clock costs less than {bound:.4f}. Raise --candidates to look further")
    )
    if clock is None:
        return "No candidate is a viable clock." if result.clock_proven else f"No viable clock was found{limit}."
    tied = sum(c.cost <= clock.cost + result.tolerance for c in result.clocks)
    which = (
        f"The best viable clock is {clock.gates}"
        if tied == 1
        else f"{tied:,} viable clocks tie, {clock.gates} among them"
    )
    proof = "No viable clock costs less: that is proven" if result.clock_proven else f"It is not proven best{limit}"
    return f"{which} (cost {clock.cost:.4f}, period {clock.period:g} h). {proof}."


def verdict(fit: Fit, confidence: Confidence) -> list[str]:
    """The sentences that a reader needs first."""
    result = fit.ranking
    count, cost = len(result.configurations), f"{result.best.cost:.4f}"
    if result.ties > 1:
        lines = [
            f"{result.ties:,} configurations tie for the best cost, {cost}, out of {count:,}. The data do not "
            "single one out."
        ]
    elif count > 1:
        gap = result.configurations[1].cost - result.best.cost
        lines = [
            f"{result.best.gates} has the best cost, {cost}, out of {count:,} configurations. None ties with it; "
            f"the next is {np.format_float_positional(gap, 2, fractional=False, trim='-')} behind."
        ]
    else:
        lines = [f"The one configuration, {result.best.gates}, has a best cost of {cost}."]
    if not result.exact:
        lines.append("This search was not exact: the costs are the best found, not proven optima.")
    lines.append(_clock_sentence(result))
    calls = confidence.gates
    undecided, narrow, decided = ([c for c in calls if c.verdict == v] for v in ("undecided", "narrow", "decided"))
    if undecided:
        lines.append(f"The data leave {_plural(len(undecided), 'gate')} open: {_listed(undecided)}.")
    if narrow:
        lines.append(f"Decided only narrowly, by less than {narrow_margin(fit.problem):.2g}: {_listed(narrow)}.")
    if decided:
        lines.append(f"Decided: {', '.join(f'{c.gate} ({c.governs}: {c.value})' for c in decided)}.")
    return lines


def data_notes(fit: Fit) -> list[str]:
    result, problem = fit
    notes = [f"{record.name}: {note}" for record in result.records for note in record.notes] + problem.notes
    notes += [f"{gene} is unmeasured, and passes its regulator straight on." for gene in problem.settings.unmeasured]
    inputs = [gene for gene, rule in zip(result.model.genes, problem.wiring.rules, strict=True) if rule.is_input]
    return notes + [f"Nothing in the circuit drives {gene}, so it is not scored." for gene in inputs]


def summary_text(fit: Fit, confidence: Confidence, top: int = 3) -> str:
    result = fit.ranking
    settings, model = fit.problem.settings, result.model
    cost = f"closed-loop {settings.cost}" if result.search["closed_loop"] else settings.cost
    lines = [
        f"{model.name} on {_plural(len(result.records), 'record')}: {cost} cost, {settings.step:g} h step, "
        f"period bound {settings.period:g} h, "
        f"{'strict, ' * result.search.get('strict', False)}{result.search['device']}",
        *data_notes(fit),
        "",
        *verdict(fit, confidence),
    ]
    shown = [(f"{place}.", c) for place, c in enumerate(result.configurations[:top], 1)]
    if result.best_clock and result.best_clock not in result.configurations[:top]:
        shown.append(("Best viable clock:", result.best_clock))
    for label, c in shown:
        levels = ", ".join(
            f"{gene} {level:g}" for gene, level in c.thresholds.items() if gene not in settings.unmeasured
        )
        nearby = f" (a viable one with these gates costs {c.clock.cost:.4f})" if c.clock else ""
        lines += ["", f"{label} {c.gates}  cost {c.cost:.4f}  {behaviour(c)}{nearby}"]
        lines += [f"     {line}" for line in (*model.rules(c.gates, c.delays), f"thresholds: {levels}")]
    return "\n".join(lines)
