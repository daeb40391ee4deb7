"""The circuit of a twin: what the influences allow, what the tuning may choose, and what it chose."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import zip_longest
from typing import Any

import numpy as np

from .._core.circuit import Circuit, LightInput, edge_signs, wiring_of
from .._core.logic import AtLeast
from .._core.wording import phrase
from .._io.model_parser import parse_circuit
from .._io.rule_text import quoted
from .._io.toml import Node
from ..ode._model import Model
from .observe import Observed
from .tuning import Aim, Choices, LightOption, PeriodCost, Tuned
from .wiring import Influence, Influences

STEP = 0.5
"""Hours, as `simulate` takes by default."""
PARAMETER_SET = "twin"
_LEAST_SHARE, _MOST_REGULATORS = 0.02, 5
_STRONG_SHARE = 0.05
_SHORTEST_SELF_DELAY = 3.0  # hours; with less a gene would predict itself
_THRESHOLDS = np.round(np.arange(0.2, 0.81, 0.05), 3)
_PULSES = (None, None, 1.0, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0)  # hours; None lasts the photoperiod, and is tried more often
_LIGHTS_PER_GENE = 2
_CHARGE, _CHARGE_PER_STEP = 0.02, 0.0002  # hours of cost: for a light input or an optional edge, and for delay
_KNOCKOUTS_BESIDE_LIGHT, _KNOCKOUTS_ALONE = 0.5, 1.5  # hours of cost, if all of them are wrong
_WORTH_WEAK, _WORTH_STRONG = 0.1, 0.4  # hours of cost to gain by dropping a regulator; a clock that stops costs more
_WORTH_A_SIGN = 0.5  # the same, by turning a free sign from what the fit found


def kept_influences(found: Influences, genes: Sequence[str]) -> list[Influence]:
    """By target, with activators first."""
    kept = []
    for gene in genes:
        own = [edge for edge in found.edges if edge.target == gene]
        strong = [edge for edge in own if edge.share >= _LEAST_SHARE * own[0].share][:_MOST_REGULATORS]
        kept += sorted(strong, key=lambda edge: edge.sign != "activates")
    return kept


def _is_regulation(edge: Influence) -> bool:
    """A gene that seems to raise itself is often only coming back from another compartment."""
    return edge.regulates and (edge.source != edge.target or edge.sign == "represses")


def _worth(edge: Influence, edges: Sequence[Influence]) -> float:
    """What dropping it must gain, in hours of cost."""
    strongest = max(other.share for other in edges if other.target == edge.target)
    if not _is_regulation(edge):
        return -_CHARGE
    return _WORTH_STRONG if edge.share >= _STRONG_SHARE * strongest else _WORTH_WEAK


def droppable(edges: Sequence[Influence], rhythmic: Collection[str]) -> list[bool]:
    """All but one into each gene: the strongest, of true regulators that are rhythmic in the free run if it has any."""

    def rank(edge: Influence) -> tuple[bool, bool, float]:
        return edge.source in rhythmic, edge.source != edge.target or _is_regulation(edge), edge.share

    return [edge is not max((other for other in edges if other.target == edge.target), key=rank) for edge in edges]


def _joined(parts: Sequence[str]) -> str:
    return reduce("({} AND/OR {})".format, parts)


def _rule(edges: Sequence[Influence], free_signs: bool) -> str:
    """Activators are joined among themselves, and so are the others, so that a pair may be needed to repress."""
    groups: dict[bool, list[str]] = {}
    for edge in edges:
        negation = "NOT " * (edge.sign == "represses" and not free_signs)
        groups.setdefault(edge.sign == "activates", []).append(negation + quoted(edge.source))
    return _joined([_joined(names) for names in groups.values()])


def _parsed(document: dict[str, Any]) -> Circuit:
    return parse_circuit(Node({"format": 2} | document, document["name"]), document["name"])


def unlit_circuit(
    model: Model, edges: Sequence[Influence], period: float, free_signs: bool, optional: Sequence[bool] = ()
) -> Circuit:
    """With every join free."""
    bound, entries = float(math.ceil(period + STEP / 2)), []
    for edge, is_optional in zip_longest(edges, optional):
        entry: dict[str, Any] = {"from": edge.source, "to": edge.target, "sign": "free" if free_signs else edge.sign}
        entry |= {"optional": True} if is_optional else {}
        entry |= {"delay": [min(_SHORTEST_SELF_DELAY, bound / 8), bound]} if edge.source == edge.target else {}
        entries.append(entry)
    regulators = {gene: [edge for edge in edges if edge.target == gene] for gene in model.genes}
    rules = {gene: _rule(own, free_signs) for gene, own in regulators.items() if len(own) > 2}
    heading = {"name": f"{model.name}-twin", "description": f"The Boolean twin of {model.name}", "period": bound}
    return _parsed(heading | {"free_run": model.free_run, "genes": list(model.genes), "edges": entries, "rules": rules})


def lit_genes(found: Influences, edges: Sequence[Influence]) -> list[str]:
    """Light can only raise a Boolean gene. Where it lowers one, it may enter at the genes that this one represses."""
    lit = [light for light in found.light if light.share >= _LEAST_SHARE]
    lowered = {light.target for light in lit if light.sign == "represses"}
    relieved = {edge.target for edge in edges if edge.source in lowered and edge.sign != "activates"}
    return [light.target for light in found.light if light in lit or light.target in relieved]


def _light_options(held: bool) -> list[LightOption]:
    """Neighbours differ by one step of delay. To leave the input out is as likely a choice as any one pulse."""
    delays = np.arange(0, 24, STEP).tolist()
    acting = [
        LightOption(pulse, delay, None, _CHARGE + _CHARGE_PER_STEP * delay) for pulse in _PULSES for delay in delays
    ]
    return [LightOption(None, 0, held)] * len(delays) + acting


def twin_choices(unlit: Circuit, edges: Sequence[Influence], lit: Sequence[str], fitted: str) -> Choices:
    """In LL light meets the regulators through AND, so a gene has none if its first input is held ON.

    Free signs lean to the `fitted` gates, since the fit saw the levels of the knockouts, and the tuning does not.
    """
    inputs = [(gene, k) for gene in lit for k in range(_LIGHTS_PER_GENE)]
    lights = tuple(LightInput(f"L{number}", gene) for number, (gene, _) in enumerate(inputs, 1))
    gate_charges = np.zeros(len(unlit.pattern))
    for edge, influence in zip(unlit.edges, edges, strict=True):
        if unlit.pattern[edge.gate] == "x":
            gate_charges[edge.gate] = -_WORTH_A_SIGN if fitted[edge.gate] == "1" else _WORTH_A_SIGN
        if edge.keep is not None:
            gate_charges[edge.keep] = -_worth(influence, edges)
    return Choices(
        circuit=replace(unlit, lights=lights),
        pattern=unlit.pattern,
        step=STEP,
        delays=[np.arange(math.ceil(edge.min_delay / STEP), int(unlit.period / STEP) + 1) for edge in unlit.edges],
        lights=[_light_options(held=k == 0 and unlit.free_run == "LL") for _, k in inputs],
        thresholds=_THRESHOLDS,
        delay_charges=lambda _, steps: _CHARGE_PER_STEP * steps,
        gate_charges=gate_charges,
    )


def _wild_type_cost(period: float, hours: np.ndarray) -> np.ndarray:
    """Light for the half hour that a step may cost, and heavy past that."""
    error = np.fmin(np.abs(hours - period), 4)
    return 0.2 * error + 1.5 * np.maximum(error - STEP, 0)


def _mutant_cost(period: float, weight: float, hours: np.ndarray) -> np.ndarray:
    """A rhythm that should not be there, or is missing, costs twice the most that a wrong period can."""
    if math.isnan(period):
        return weight * ~np.isnan(hours)
    return weight * np.where(np.isfinite(hours), np.fmin(np.abs(hours - period) / 8, 0.5), 1)


def twin_aim(observed: Observed) -> Aim:
    free, driven = observed.free, [observed.driven[hours] for hours in observed.tuned_on]
    period_costs: dict[int | None, PeriodCost] = {None: np.zeros_like}
    all_wrong = _KNOCKOUTS_BESIDE_LIGHT if driven else _KNOCKOUTS_ALONE
    if free:
        period_costs[None] = partial(_wild_type_cost, observed.rhythm.period)
        for gene, rhythm in enumerate(observed.knockouts.values()):
            if rhythm.verdict != "failed":
                period = rhythm.period if observed.is_rhythmic(rhythm) else math.nan
                period_costs[gene] = partial(_mutant_cost, period, all_wrong / len(observed.knockouts))
    longest = 1.25 * (observed.rhythm.period if free else 24)
    free_weight, shape = (0.25, 0.25) if driven else (1, 0.5)
    return Aim(free, driven, period_costs, longest, free_weight, shape, timing=1, miscount=2)


def _settled_rule(circuit: Circuit, gene: str, gates: str) -> str | None:
    """None for a gene that is left with one regulator, or none."""
    tree = wiring_of(circuit).resolve(circuit.genes.index(gene), gates)
    sources = [edge.source for edge in circuit.edges if edge.target == gene]
    if not isinstance(tree, AtLeast):
        return None
    return phrase(tree, lambda term: "NOT " * term.negated + quoted(sources[term.position]), str).text


def _acting_lights(choices: Choices, tuned: Tuned) -> list[tuple[str, LightOption]]:
    options = [(light.target, option) for light, option in zip(choices.circuit.lights, tuned.lights, strict=True)]
    unlit = {gene for gene, option in options if option.held}
    return [(gene, option) for gene, option in options if option.held is None and gene not in unlit]


def tuned_circuit(choices: Choices, tuned: Tuned) -> Circuit:
    """With only the edges and light inputs that act, every gate fixed, and the tuned values as its parameter set."""
    open_circuit, edges, lights, delays = choices.circuit, [], [], []
    for edge, sign, hours in zip(open_circuit.edges, edge_signs(open_circuit, tuned.gates), tuned.delays, strict=True):
        if sign != "dropped":
            limits = {} if edge.max_delay is None else {"delay": [edge.min_delay, edge.max_delay]}
            edges.append({"from": edge.source, "to": edge.target, "sign": sign} | limits)
            delays.append(hours)
    for gene, option in _acting_lights(choices, tuned):
        lights.append({"to": gene} | ({} if option.pulse is None else {"pulse": option.pulse, "delay": option.delay}))
        delays.append(option.delay)
    rules = {gene: rule for gene in open_circuit.genes if (rule := _settled_rule(open_circuit, gene, tuned.gates))}
    document = {key: getattr(open_circuit, key) for key in ("name", "description", "period", "free_run")}
    document |= {"genes": list(open_circuit.genes), "edges": edges, "lights": lights, "rules": rules}
    return _parsed(document | {"parameters": {PARAMETER_SET: {"delays": delays, "thresholds": tuned.thresholds}}})
