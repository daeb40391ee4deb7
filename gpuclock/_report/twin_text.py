"""A twin in words, which the terminal and the page share."""

import math
import textwrap

from .._core.wording import aligned, listed
from .._twin.comparison import EdgeRow, KnockoutRow, TwinComparison


def _hours(values: list[float]) -> str:
    return listed([f"{hours:g}" for hours in values], 13)


def _period(found: TwinComparison) -> str:
    ode, regime = found.observed.rhythm, found.circuit.free_run
    twin = "has no rhythm" if math.isnan(found.free.period) else f"runs at {found.free.period:g} h"
    if math.isnan(ode.period):
        return f"In {regime} the twin {twin}, and the ODE is {ode.verdict}."
    fading = ", though its rhythm dies away, which a Boolean one cannot" if ode.verdict == "damped" else ""
    return f"In {regime} the twin {twin}, and the ODE at {ode.period:.1f} h{fading}."


def _light(found: TwinComparison) -> list[str]:
    if not found.driven:
        return [] if found.observed.model.lights else ["The ODE has no light input, so only its free run is matched."]
    untuned = [hours for hours in found.driven if hours not in found.observed.tuned_on]
    tuned = _hours(found.observed.tuned_on)
    sentences = [f"It was tuned on {tuned} h of light, where its switch-offs are {found.error(True):.1f} h out."]
    if untuned:
        sentences[0] += (
            f" On {len(untuned)} other photoperiods they are {found.error():.1f} h out; keeping the ODE's own times "
            f"from 12:12 would be {found.baseline_error:.1f} h out."
        )
    if left_out := found.unentrained_photoperiods:
        sentences.append(f"Days with {_hours(left_out)} h of light are left out, since the ODE does not follow them.")
    return sentences


def _knockouts(found: TwinComparison) -> str:
    rows = found.knockouts
    differing = [row.gene for row in rows if not row.agree]
    return (
        f"On whether a rhythm is left, they agree in {len(rows) - len(differing)} of {len(rows)} knockouts"
        + " (which it was tuned on)" * bool(found.observed.free)
        + (f", and not for {listed(differing)}" if differing else "")
        + f". To guess that each stops the clock would be right in {found.stopped_knockouts}."
    )


def _wiring(found: TwinComparison) -> list[str]:
    fixed = [edge for edge in found.edges if edge.equations != "free" and edge.twin != "dropped"]
    wrong = [f"{edge.source} -> {edge.target}" for edge in fixed if edge.twin != edge.equations]
    missed = f"; it turned {listed(wrong)}" if wrong else ""
    recovered = f"The signs were left free, and the search recovered {len(fixed) - len(wrong)} of {len(fixed)}{missed}."
    dropped = [f"{edge.source} -> {edge.target}" for edge in found.edges if edge.twin == "dropped"]
    return [recovered] * found.free_signs + [f"Of the ODE's edges, it leaves out {listed(dropped)}."] * bool(dropped)


def twin_findings(found: TwinComparison) -> list[str]:
    """What follows the doubts."""
    name, parameters = found.observed.model.name, sum(found.counts.values())
    count = f"The twin of {name} has {parameters} parameters, and the ODE {found.ode_count}."
    likeness = f"Its bits have a correlation of {found.correlation:.2f} with the ODE's."
    return [count, f"{_period(found)} {likeness}", *_light(found), _knockouts(found), *_wiring(found)]


def twin_rules(found: TwinComparison) -> list[str]:
    circuit, parameters = found.circuit, found.parameters
    lights = [
        f"{light.name} is " + ("light" if light.pulse is None else f"the first {light.pulse:g} h from dawn")
        for light in circuit.lights
    ]
    return [*circuit.rules(parameters.gates, parameters.delays), *(["; ".join(lights)] if lights else [])]


def outcome_words(verdict: str, period: float) -> str:
    words = {"sustained": "rhythmic", "oscillates": "rhythmic", "steady": "arrhythmic"}.get(verdict, verdict)
    return words if math.isnan(period) else f"{words}, {period:.1f} h"


def _knockout_cells(row: KnockoutRow) -> list[str]:
    return [row.gene, outcome_words(row.ode, row.ode_period), outcome_words(row.twin, row.twin_period)]


def edge_cells(edge: EdgeRow) -> list[str]:
    strength = f"{edge.strength:.0%}" if edge.strength >= 0.01 else "under 1%"
    return [f"{edge.source} -> {edge.target}", strength, edge.equations.replace("free", "either way"), edge.twin]


def twin_summary(found: TwinComparison) -> str:
    sentences = [textwrap.fill(text, 110, subsequent_indent="  ") for text in (*found.doubts, *twin_findings(found))]
    thresholds = ", ".join(f"{gene} {level:g}" for gene, level in found.parameters.thresholds.items())
    rules = [f"  {line}" for line in (*twin_rules(found), f"Thresholds: {thresholds}")]
    return "\n".join(
        [*sentences, "", *rules, "", *aligned([["Knockout", "ODE", "Twin"], *map(_knockout_cells, found.knockouts)])]
    )
