"""Writing an ODE model as SBML. Our own identifiers start with an underscore, and take more if they must."""

import json
import re
from xml.sax.saxutils import escape

import numpy as np

from ..._core.light import Light
from ..._errors import InputError
from ..._files import PathLike, write_text
from .._files import AnyModel, acting_reactions, arguments_of, checked_path, load
from .._formula import infix, names_in
from .._model import LightSource, Model, assigned_species, input_names, is_symbol
from .._solve import regime_of
from .._timetable import Event
from .document import Element, libsbml
from .equations import fresh
from .read import NAMESPACE

_TIME = "_gpuclock_time"


def _fill(element: Element, **fields: object) -> Element:
    """Call a setter for each field: `Id="x"` is `element.setId("x")`."""
    for field, value in fields.items():
        getattr(element, f"set{field}")(value)
    return element


def _mark_time(node: Element) -> None:
    if node.isName() and node.getName() == _TIME:
        _fill(node, Type=libsbml.AST_NAME_TIME, Name="time")
    for child in range(node.getNumChildren()):
        _mark_time(node.getChild(child))


def _condition(formula: str) -> str:
    """SBML wants a trigger to be true or false, where ours are 1 or 0."""
    comparison = re.fullmatch(r"piecewise\(1, ([^,]*), 0\)", formula)
    return comparison[1] if comparison else f"{formula} != 0"


class _Writer:
    """Adds the parts of a model to an SBML model. A quantity must be added before any formula that reads it."""

    def __init__(self, sbml: Element, model: Model) -> None:
        self._sbml, self._model = sbml, model
        self._taken = {*model.species, *model.constants, *input_names(model), *dict(model.rules)}
        self._cell = self._new_id("_cell")

    def _new_id(self, name: str) -> str:
        self._taken.add(name := fresh(name, self._taken))
        return name

    def _math(self, formula: str) -> Element:
        """Parsed against the model, so that a species called `pi` or `avogadro` stays a species."""
        node = libsbml.parseL3FormulaWithModel(formula, self._sbml)
        _mark_time(node)
        return node

    def _add_rule(self, name: str, formula: str) -> None:
        _fill(self._sbml.createAssignmentRule(), Variable=name, Math=self._math(infix(formula, _TIME)))

    def _add_event(self, event: Event) -> None:
        element = _fill(self._sbml.createEvent(), UseValuesFromTriggerTime=event.uses_trigger_values)
        trigger = self._math(_condition(infix(event.trigger, _TIME)))
        _fill(element.createTrigger(), Math=trigger, InitialValue=event.starts_true, Persistent=event.is_persistent)
        for name, formula in event.assignments:
            _fill(element.createEventAssignment(), Variable=name, Math=self._math(infix(formula, _TIME)))

    def add_quantities(self) -> None:
        sbml, model = self._sbml, self._model
        hour = _fill(sbml.createUnitDefinition(), Id="hour")
        _fill(hour.createUnit(), Kind=libsbml.UNIT_KIND_SECOND, Exponent=1, Scale=0, Multiplier=3600)
        _fill(sbml.createCompartment(), Id=self._cell, Size=1, Constant=True, SpatialDimensions=3)
        values = np.asarray(model.initial).tolist()
        for name, value, is_assigned in zip(model.species, values, assigned_species(model).tolist(), strict=True):
            species = _fill(sbml.createSpecies(), Id=name, Compartment=self._cell, InitialConcentration=value)
            _fill(species, Constant=False, BoundaryCondition=is_assigned, HasOnlySubstanceUnits=False)
        for name, value in model.constants.items():
            _fill(sbml.createParameter(), Id=name, Value=float(value), Constant=True)
        for name, value in (*model.timetable.initial, *((name, 0.0) for name, _ in model.rules)):
            if name not in model.species:
                _fill(sbml.createParameter(), Id=name, Value=value, Constant=False)

    def add_light(self, source: LightSource, regime: Light) -> None:
        """A parameter that events switch on and off. Each event puts its own next time a day later."""
        at_start = regime.signal(np.array(-source.delay), source.pulse)
        _fill(self._sbml.createParameter(), Id=source.name, Value=float(at_start), Constant=False)
        day = sum(regime.days)
        for number, time in enumerate(regime.switches(-source.delay, day + 1e-6 - source.delay, source.pulse)):
            level = int(regime.signal(time, source.pulse))
            due = self._new_id(f"_{source.name}_to_{level}" + (f"_{number // 2 + 1}" if number > 1 else ""))
            _fill(self._sbml.createParameter(), Id=due, Value=float(time + source.delay), Constant=False)
            assignments = (source.name, str(level)), (due, f"{due} + {day!r}")
            self._add_event(Event(f"time() >= {due}", assignments, False, True, True))

    def add_rules_and_events(self) -> None:
        for name, formula in self._model.rules:
            self._add_rule(name, formula)
        for event in self._model.timetable.events:
            self._add_event(event)

    def add_genes(self) -> None:
        """A gene that is not simply a species is a parameter with an assignment rule."""
        for number, (gene, readout) in enumerate(zip(self._model.genes, self._model.readouts, strict=True), 1):
            if gene != readout:
                symbol = self._new_id(gene if is_symbol(gene) and gene not in self._taken else f"_gene{number}")
                _fill(self._sbml.createParameter(), Id=symbol, Name=gene, Constant=False)
                self._add_rule(symbol, readout)

    def add_reactions(self) -> None:
        model = self._model
        for number, ((_, rate), changes) in enumerate(zip(acting_reactions(model), model.changes, strict=True), 1):
            name = self._new_id(f"_reaction{number}")
            reaction = _fill(self._sbml.createReaction(), Id=name, Reversible=False, Fast=False)
            in_rate = names_in(rate)
            for species, change in zip(model.species, changes, strict=True):
                if change:
                    member = reaction.createProduct() if change > 0 else reaction.createReactant()
                    _fill(member, Species=species, Stoichiometry=abs(change), Constant=True)
                elif species in in_rate:
                    _fill(reaction.createModifier(), Species=species)
            _fill(reaction.createKineticLaw(), Math=self._math(f"{self._cell} * {infix(rate, _TIME)}"))

    def add_settings(self) -> None:
        arguments = arguments_of(self._model)
        settings = {key: arguments.get(key, {}) for key in ("genes", "lights", "knockouts", "free_run", "size")}
        self._sbml.setAnnotation(f'<settings xmlns="{NAMESPACE}">{escape(json.dumps(settings))}</settings>')


def write_sbml(model: AnyModel, path: PathLike, light: str | None = None, *, overwrite: bool = False) -> None:
    """Write SBML level 3, with time in hours.

    Args:
        model: A `Model`, a built-in name or a saved model.
        path: The file to write.
        light: One steady regime to build in; by default the free run.
        overwrite: Replace the file if it exists.
    """
    model = load(model)
    regime = regime_of(model, light)
    if len(regime.spells) > 1:
        raise InputError("An SBML export takes one steady light regime. Leave out the switch.")
    document = libsbml.SBMLDocument(3, 1)
    sbml = _fill(document.createModel(), Id="_model", Name=model.name, TimeUnits="hour")
    writer = _Writer(sbml, model)
    writer.add_quantities()
    for source in model.lights:
        writer.add_light(source, regime)
    writer.add_rules_and_events()
    writer.add_genes()
    writer.add_reactions()
    writer.add_settings()
    write_text(checked_path(path), libsbml.writeSBMLToString(document), overwrite)
