"""A result as plain text."""

import textwrap

from .._boolean.ranking import Fit
from .._core.record import reading_warnings
from .._evidence.confidence import Confidence
from .findings import Section, behaviour, data_notes, findings_of, model_sentences, settings_line

_WIDTH = 110


def _wrap(text: str, first: str = "  ", rest: str = "  ") -> str:
    return textwrap.fill(
        text, _WIDTH, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False, break_long_words=False
    )


def _section_lines(section: Section) -> list[str]:
    if not section.sentences:
        return []
    if section.is_list:
        return ["", section.title, *(_wrap(sentence, "  - ", "    ") for sentence in section.sentences)]
    return ["", section.title, *map(_wrap, section.sentences)]


def _rule_lines(fit: Fit) -> list[str]:
    model, relays = fit.ranking.described, fit.problem.settings.unmeasured
    levels = ", ".join(f"{gene} {level:g}" for gene, level in model.thresholds.items() if gene not in relays)
    rules = fit.ranking.model.rules(model.gates, model.delays)
    return [f"    {line}" for line in (*rules, f"thresholds: {levels}")]


def _ranking_lines(fit: Fit, top: int) -> list[str]:
    ranking = fit.ranking
    lines = ["", f"Lowest costs (the model shown has gates {ranking.described.gates}):"] if top else []
    for place, configuration in enumerate(ranking.configurations[:top], 1):
        clock = configuration.clock
        nearby = f" (a viable one with these gates costs {clock.cost:.4f})" if clock else ""
        lines.append(
            f"  {place}. {configuration.gates}  cost {configuration.cost:.4f}  {behaviour(configuration)}{nearby}"
        )
    return lines


def summary_text(fit: Fit, confidence: Confidence, top: int = 3) -> str:
    """Warnings, the findings and the rules of the model that they describe; then the `top` configurations."""
    has_verdicts = fit.ranking.has_verdicts
    warnings = confidence.warnings if has_verdicts else [*reading_warnings(fit.ranking.records), *fit.ranking.warnings]
    lines = [f"Warning: {warning}" for warning in warnings] + [""] * bool(warnings)
    if has_verdicts:
        findings = findings_of(fit, confidence)
        headline, sections = findings.headline, [findings.data, *findings.sections]
    else:
        headline = "No verdicts were asked for, so nothing here says whether the data support this fit."
        sections = [Section("Which model is shown?", model_sentences(fit.ranking))]
    lines.append(headline)
    for section in sections:
        lines += _section_lines(section)
    lines += _rule_lines(fit)
    at_bounds = [f"{flag}." for flag in confidence.described.at_bounds]
    lines += _section_lines(Section("At a bound of the search, so the best value may lie beyond:", at_bounds, True))
    lines += _ranking_lines(fit, top)
    lines += _section_lines(Section(settings_line(fit), data_notes(fit, brief=True))) or ["", settings_line(fit)]
    return "\n".join(lines)
