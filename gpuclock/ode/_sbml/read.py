"""`read_sbml`: from a file's equations to a `Model`."""

import json
import math
import os
import warnings
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import DataWarning, InputError, choices
from ..._files import PathLike
from .._formula import TIME, evaluate, in_order, names_in, read_through, renamed
from .._model import Model
from .._timetable import Event, Timetable
from .document import Element, Unsupported, declared_hours, open_document
from .equations import Equations, Flux, fresh
from .mathml import checked_length, number
from .reactions import one_way

NAMESPACE = "urn:gpuclock:ode:1"
"""Of the annotation in which our exports keep what SBML has no place for."""
_HOURS = {"second": 1 / 3600, "minute": 1 / 60, "hour": 1.0, "day": 24.0}
_SHORT = {"s": "second", "sec": "second", "min": "minute", "h": "hour", "d": "day"}


class _Quantities:
    """Sorts the quantities of some equations into states, constants, rules and what events set."""

    def __init__(self, equations: Equations, is_lit: bool) -> None:
        self._equations, rules = equations, equations.rules
        self.moving = list(dict.fromkeys(name for flux in equations.fluxes for name in flux.changes))
        self._switched = list(dict.fromkeys(name for event in equations.events for name, _ in event.assignments))
        self._at_start = equations.first | rules
        self._varying = {*equations.species, *self.moving, *self._switched, TIME, equations.light_input}
        self.values: dict[str, Any] = {TIME: 0.0, equations.light_input: float(is_lit)}
        with np.errstate(all="ignore"):
            for name, formula in in_order(self._at_start).items():
                if names_in(formula) <= self.values.keys():
                    self.values[name] = float(evaluate(formula, self.values))
        self._frozen = set(equations.sizes) & self.values.keys()
        for name in equations.sizes.keys() & rules.keys():
            if not self._is_static(rules[name], rules):
                raise Unsupported(f"a changing {equations.sizes[name]} ({name})")

    def _is_static(self, formula: str, definitions: Mapping[str, str]) -> bool:
        return not read_through(names_in(formula), definitions) & self._varying

    def assigned_parameters(self) -> list[str]:
        return [name for name in self._equations.parameters if name in (*self._equations.rules, *self._switched)]

    def value(self, name: str) -> float:
        """At time 0."""
        if name not in self.values:
            lacking = sorted(read_through([name], self._at_start) - self.values.keys() - self._at_start.keys())
            raise InputError(f"It gives no value to '{lacking[0]}'. Add one.")
        return self.values[name]

    def _fixed_number(self, formula: str) -> float:
        if not self._is_static(formula, self._equations.rules):
            raise Unsupported("a changing stoichiometry")
        behind = read_through(names_in(formula), self._at_start)
        if self._equations.light_input in behind:
            raise Unsupported("an event, a size or a stoichiometry that depends on the light")
        self._frozen |= {name for name in behind if self._is_static(name, self._equations.rules)}
        return float(evaluate(formula, {name: self.value(name) for name in names_in(formula)}))

    def reactions(self, flux: Flux) -> list[tuple[str, str]]:
        """With a rate that is a concentration, of the first species' compartment, an hour."""
        volumes = {name: self._fixed_number(size) for name, size in flux.compartments.items()}
        if not volumes:
            return []
        if not all(0 < volume < math.inf for volume in volumes.values()):
            raise InputError(f"The compartment of {' or '.join(volumes)} has no positive size. Give it one.")
        volume = next(iter(volumes.values()))
        changes = {name: self._fixed_number(change) * volume / volumes[name] for name, change in flux.changes.items()}
        rate = flux.rate if volume == 1 else f"{flux.rate} / {number(volume)}"
        return one_way(rate, changes, self.moving, flux.may_reverse)

    def _in_event(self, name: str) -> str:
        """Events are worked out before the run, so each constant that they read is fixed."""
        if name in self._switched:
            return name
        if name in self._equations.rules:
            return f"({checked_length(renamed(self._equations.rules[name], self._in_event))})"
        if name in self._varying:
            raise Unsupported(f"an event that depends on {name}, and so not on set times")
        return number(self._fixed_number(name))

    def timetable(self, wanted: set[str]) -> Timetable:
        """Without the events that change nothing that is `wanted`."""
        events = []
        for event in self._equations.events:
            assignments = tuple((name, renamed(formula, self._in_event)) for name, formula in event.assignments)
            events.append(event._replace(trigger=renamed(event.trigger, self._in_event), assignments=assignments))
        for name in sorted(set(self._switched) & {*self.moving, *self._equations.rules}):
            raise Unsupported(f"an event that sets {name}, which a reaction or a rule also changes")
        kept = _events_behind(wanted, events)
        read = set().union(wanted, *map(_names_of_event, kept))
        return Timetable(tuple((name, self.value(name)) for name in self._switched if name in read), tuple(kept))

    def constants_and_rules(self) -> tuple[dict[str, float], dict[str, str]]:
        """Call it last. A parameter that is worked out from constants, or from light, follows them as a rule."""
        equations, constants = self._equations, {}
        of_the_run = self._varying - {equations.light_input}
        rules = {name: formula for name, formula in equations.rules.items() if name in self.values}
        rules |= {name: number(self.values[name]) for name in sorted(self._frozen) if name not in self._varying}
        for name in equations.parameters:
            if name in self.values and name not in (*rules, *self._varying):
                read = read_through(names_in(equations.first[name]), self._at_start)
                if read and not read & of_the_run:
                    rules[name] = equations.first[name]
                else:
                    constants[name] = self.values[name]
        return constants, rules


def _names_of_event(event: Event) -> set[str]:
    return set().union(*map(names_in, (event.trigger, *(part for pair in event.assignments for part in pair))))


def _events_behind(wanted: set[str], events: Sequence[Event]) -> list[Event]:
    while True:
        kept = [event for event in events if any(name in wanted for name, _ in event.assignments)]
        if (read := set().union(*map(_names_of_event, kept))) <= wanted:
            return kept
        wanted = wanted | read


def _gene_formulas(genes: Any) -> dict[str, str]:
    if isinstance(genes, str):
        genes = [genes]
    if isinstance(genes, Sequence) and all(isinstance(name, str) for name in genes):
        genes = {name: name for name in genes}
    if not isinstance(genes, Mapping) or not all(isinstance(name, str) for name in genes):
        raise InputError("Give `genes` as a list of ids, or as formulas by name, such as {'FRQ': 'FC + FN'}.")
    return dict(genes)


def _light_formulas(light: Any) -> dict[str, str]:
    if not isinstance(light, Mapping):
        raise InputError(
            f"`light` says how light enters the file, as in {{'L': 'L', 'D': '1 - L'}}, and is not {light!r}. "
            "A regime such as LD12:12 is given when the model is run."
        )
    formulas = {name: number(float(x)) if isinstance(x, Real) else x for name, x in light.items()}
    if formulas and not any("L" in names_in(formula) for formula in formulas.values()):
        raise InputError("No formula of `light` reads L, the light. Write one that does, as in {'light': 'L'}.")
    return formulas


def _unit_hours(time_unit: Any, sbml: Element, path: PathLike) -> float:
    if time_unit is None:
        if (declared := declared_hours(sbml)) and not math.isclose(declared, 1):
            unit = next((f"{name}s" for name, x in _HOURS.items() if math.isclose(x, declared)), f"{declared:g} h")
            warnings.warn(
                f"{path} declares its time in {unit}. Files often misstate that, so times are taken as hours. Give "
                "`time_unit` (--model-time-unit) to say which is right.",
                DataWarning,
                stacklevel=4,
            )
        return 1.0
    name = _SHORT.get(time_unit, time_unit).lower().removesuffix("s") if isinstance(time_unit, str) else None
    if name not in _HOURS and not (isinstance(time_unit, Real) and 0 < float(time_unit) < math.inf):
        raise InputError(
            f"Give the unit of time as seconds, minutes, hours, days or a number of hours, not {time_unit!r}."
        )
    return _HOURS[name] if name else float(time_unit)


def _exported_settings(sbml: Element) -> dict[str, Any]:
    """What `write_sbml` noted. It is dropped if another tool has since removed something that it names."""
    annotation = sbml.getAnnotation()
    notes = [annotation.getChild(k) for k in range(annotation.getNumChildren())] if annotation else []
    try:
        (note,) = (note for note in notes if note.getURI() == NAMESPACE)
        settings = json.loads(note.getChild(0).getCharacters())
        names = set().union(settings["lights"], *map(names_in, settings["genes"].values()))
        names = names.union(*settings["knockouts"].values())
        return settings if all(sbml.getElementBySId(name) for name in names) else {}
    except (ValueError, KeyError, TypeError, AttributeError):
        return {}


def _own_constant_light(sbml: Element, light: Mapping[str, str]) -> str:
    """LL if the file's own values are those of light, and else DD."""
    matches = []
    for name, formula in light.items():
        if (parameter := sbml.getParameter(name)) and parameter.getConstant() and names_in(formula) == {"L"}:
            matches.append(parameter.getValue() == evaluate(formula, {"L": 1.0}))
    return "LL" if matches and all(matches) else "DD"


def _scale(levels: np.ndarray) -> float:
    """The solver's absolute tolerance suits levels of 1. It is tightened for smaller ones, and never loosened."""
    positive = np.abs(levels[np.isfinite(levels) & (levels != 0)])
    return float(min(np.median(positive), 1)) if positive.size else 1e-3


def _steady_lights(sbml: Element, exported: Mapping[str, Any], equations: Equations) -> dict[str, Any]:
    """The light inputs of one of our exports, if it was made in its free run and so runs the same with them."""
    lights, level = exported.get("lights", {}), number(exported.get("free_run") == "LL")
    is_steady = not equations.events and all(equations.first.get(x) == level and not sbml.getRule(x) for x in lights)
    return lights if is_steady and not any(name in equations.rules for name in lights) else {}


def _check_measured(sbml: Element, measured: set[str], equations: Equations) -> None:
    by_name = {species.getName(): species.getId() for species in sbml.getListOfSpecies()}
    for name in sorted(measured - equations.ids.keys()):
        remedy = f"Use its id, as in {name}={by_name[name]}." if name in by_name else choices(name, equations.species)
        raise InputError(f"It has no '{name}' among its ids, for a gene to be made of. {remedy}")


def _check_lit(model: Model) -> None:
    read = read_through(set().union(*(names_in(rate) for _, rate in model.reactions)), dict(model.rules))
    if model.lights[0].name not in read:
        raise InputError("No rate reads the ids of `light`, so light would have no effect. Name ids that one does.")


def _model(path: PathLike, genes: Any, light: Any, knockouts: Any, free_run: Any, time_unit: Any) -> Model:
    document = open_document(path)
    sbml = document.getModel()
    exported, light = _exported_settings(sbml), _light_formulas({} if light is None else light)
    if knockouts is None and genes is None:
        knockouts = exported.get("knockouts")
    genes = _gene_formulas(exported.get("genes", {}) if genes is None else genes)
    free_run = free_run or exported.get("free_run") or _own_constant_light(sbml, light)
    equations = Equations(sbml, light, _unit_hours(time_unit, sbml, path))
    lights = {equations.light_input: (None, 0)} if light else _steady_lights(sbml, exported, equations)
    quantities = _Quantities(equations, free_run == "LL")
    reactions = [reaction for flux in equations.fluxes for reaction in quantities.reactions(flux)]

    # A state is kept for whatever a gene reads, unless it is a constant, since genes are worked out from states.
    measured = set().union(*map(names_in, genes.values()))
    _check_measured(sbml, measured, equations)
    states = list(dict.fromkeys([*equations.species, *quantities.moving])) or quantities.assigned_parameters()
    read = read_through(set().union(states, measured, *(names_in(rate) for _, rate in reactions)), equations.rules)
    timetable = quantities.timetable(read)
    constants, rules = quantities.constants_and_rules()
    states += sorted(measured - {*states, *constants})
    for name in sorted(read - {TIME}):
        quantities.value(name)
    defined = {*states, *constants, *lights, *rules, *dict(timetable.initial), TIME}
    rules = {name: x for name, x in rules.items() if read_through([name], rules) <= defined}
    initial = {name: quantities.value(name) for name in states} or {fresh("nothing", equations.ids): 0.0}
    model = Model(
        initial,
        {name: value for name, value in constants.items() if name not in lights},
        reactions or [("->", "0")],
        genes=genes,
        lights=lights,
        knockouts=knockouts,
        free_run=free_run,
        size=exported.get("size", 100),
        name=sbml.getName() or sbml.getId() or Path(path).stem,
        rules=rules,
        timetable=timetable,
        scale=_scale(np.array([initial[name] for name in quantities.moving])),
    )
    if light:
        _check_lit(model)
    return model


def read_sbml(
    path: PathLike,
    genes: Mapping[str, str] | Sequence[str] | None = None,
    light: Mapping[str, str] | None = None,
    knockouts: Mapping[str, Sequence[str]] | None = None,
    free_run: str | None = None,
    time_unit: str | float | None = None,
) -> Model:
    """Read SBML of level 2 or 3. Whatever could not be run as the file means it is refused by name.

    The model keeps the file's ids, and its species are concentrations. A parameter that has a rate rule, or a rule
    that a gene reads, joins the species. A local parameter `k` of the reaction `R1` is the constant `R1_k`.

    Args:
        path: The file.
        genes: What is measured: ids, or formulas by name, such as `{"FRQ": "FC + FN"}`. By default, every species.
        light: For the id of a parameter, rule or function, a formula in the light `L`, which is 1 or 0, such as
            `{"L": "L", "D": "1 - L"}`. Without it the model runs as the file says, under its own light.
        knockouts: The species that a gene's knockout removes, where they are not those in its formula.
        free_run: `DD` or `LL`. By default LL if the file holds the ids of `light` constant at their lit values.
        time_unit: What the file's times are in: `seconds`, `minutes`, `hours`, `days`, or a number of hours. By default
            they are hours, with a warning if the file declares another unit.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of an SBML file, not a {type(path).__name__}.")
    if free_run not in (None, "DD", "LL"):
        raise InputError(f"The free run is DD or LL, not {free_run!r}.")
    try:
        return _model(path, genes, light, knockouts, free_run, time_unit)
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"Cannot use {path}. {error}") from None
    except RecursionError:
        raise InputError(f"Cannot use {path}. Its formulas are nested too deeply. Shorten them.") from None
