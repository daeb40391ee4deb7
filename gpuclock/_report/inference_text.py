"""An inferred network in words and tables."""

from collections.abc import Sequence

from .._core import cutoffs
from .._core.wording import plural
from .._files import csv_text
from .._network.findings import NetworkFindings, RankedEdge


def edge_csv(links: Sequence[RankedEdge]) -> str:
    return csv_text([RankedEdge._fields, *links])


def edge_words(link: RankedEdge) -> str:
    return f"{link.source} {'activates' if link.sign > 0 else 'represses'} {link.target}"


def remark(link: RankedEdge) -> str:
    """Why an edge is, or is not, called."""
    if link.given:
        return link.given
    if link.called:
        basis = "its source was perturbed" if link.basis == "perturbation" else "on timing alone"
        return f"called; {basis}" + "; sign uncertain" * (link.sign_probability < cutoffs.SURE_SIGN)
    reasons = {
        cutoffs.UNSUPPORTED_PROBABILITY: ": neither the null test nor a mutant supports it",
        cutoffs.CONFOUNDED_PROBABILITY: ": a shared regulator or an indirect path could make it",
    }
    return "not called" + reasons.get(link.probability, "")


def _timing_caveat(findings: NetworkFindings) -> list[str]:
    count = sum(link.basis == "timing" for link in findings.discovered)
    rest = f"{count:,} of the calls rest{'s' * (count == 1)} on timing alone"
    return [f"{rest}, which is a lead and no more: knock out the source to test it."] if count else []


def verdict(findings: NetworkFindings) -> list[str]:
    """The headline, then its grounds."""
    found, required = len(findings.discovered), len(findings.called) - len(findings.discovered)
    besides = f", besides the {required} required" if required else ""
    p_value = f"p = {findings.p_value:.3g}, from {findings.surrogates:,} surrogates"
    if not findings.passed:
        return [
            f"No edge is called{besides}.",
            f"These data could come from genes that ignore one another, each with its own noise and rhythm ({p_value}; "
            f"calls need {cutoffs.GLOBAL_SIGNIFICANCE:g} or less). The ranking is a list of guesses.",
            "Knockouts, other light regimes or treatments tell more than extra cycles of one rhythm.",
        ]
    grounds = f"Some genes foretell others beyond their own past and rhythm ({p_value})."
    if not found:
        return [
            f"No edge is called at a false-discovery rate of {findings.fdr:g}{besides}.",
            f"{grounds} But no single regulator stands out from its rivals. A higher --fdr may call some.",
        ]
    return [
        f"{found:,} of {len(findings.links):,} possible edges {'is' if found == 1 else 'are'} called at a "
        f"false-discovery rate of {findings.fdr:g}{besides}.",
        grounds,
        *_timing_caveat(findings),
        "The rate was checked on simulated networks. Indirect effects and unmeasured regulators can pass for edges, "
        "so expect more false calls on real data. An edge that is not called may still be there.",
    ]


def summary_text(findings: NetworkFindings, top: int | None = None) -> str:
    """By default the table has the called edges, up to 30, or the best five if there are fewer."""
    lines = [f"{len(findings.genes)} genes, {plural(len(findings.records), 'record')}.", *verdict(findings)]
    ordered = sorted(findings.links, key=lambda link: not link.called)
    shown = ordered[: min(max(len(findings.called), 5), 30) if top is None else top]
    shown += [link for link in findings.light_links if link.called]
    if shown:
        width = max(len(edge_words(link)) for link in shown)
        lines += ["", f"{'edge':{width}}   score  probability"]
        lines += [f"{edge_words(x):{width}}  {x.score:6.1f}  {x.probability:11.2f}  {remark(x)}" for x in shown]
    if (more := len(findings.called) - sum(link in findings.links and link.called for link in shown)) > 0:
        lines.append(f"... and {more:,} more called.")
    return "\n".join(lines + [""] * bool(findings.notes) + [f"Note: {note}" for note in findings.notes])
