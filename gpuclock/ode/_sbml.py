"""Writing an ODE model as SBML. Our own identifiers start with an underscore, which no name in a model may."""

from typing import Any

import lazy_loader
import numpy as np

from .._core.light import Light
from .._errors import InputError
from .._files import PathLike, write_text
from ._files import AnyModel, acting_reactions, checked_path, load
from ._formula import infix, names_in
from ._model import LightSource, Model, is_symbol

libsbml: Any = lazy_loader.load("libsbml")
Element = Any
"""An object of libSBML, which has no type annotations."""


def _fill(element: Element, **fields: object) -> Element:
    """Call a setter for each field: `Id="x"` is `element.setId("x")`."""
    for field, value in fields.items():
        getattr(element, f"set{field}")(value)
    return element


def _math(sbml: Element, formula: str) -> Element:
    """Parsed against the model, so that a species called `pi` or `avogadro` stays a species."""
    return libsbml.parseL3FormulaWithModel(formula, sbml)


def _add_quantities(sbml: Element, model: Model) -> None:
    hour = _fill(sbml.createUnitDefinition(), Id="hour")
    _fill(hour.createUnit(), Kind=libsbml.UNIT_KIND_SECOND, Exponent=1, Scale=0, Multiplier=3600)
    _fill(sbml.createCompartment(), Id="_cell", Size=1, Constant=True, SpatialDimensions=3)
    for name, value in zip(model.species, np.asarray(model.initial).tolist(), strict=True):
        species = _fill(sbml.createSpecies(), Id=name, Compartment="_cell", InitialConcentration=value)
        _fill(species, Constant=False, BoundaryCondition=False, HasOnlySubstanceUnits=False)
    for name, value in model.constants.items():
        _fill(sbml.createParameter(), Id=name, Value=float(value), Constant=True)


def _add_light(sbml: Element, source: LightSource, regime: Light) -> None:
    """A parameter that events switch on and off. Each event puts its own next time a day later."""
    at_start = regime.signal(np.array(-source.delay), source.pulse)
    _fill(sbml.createParameter(), Id=source.name, Value=float(at_start), Constant=False)
    day = sum(regime.days)
    for number, time in enumerate(regime.switches(-source.delay, day + 1e-6 - source.delay, source.pulse)):
        level = int(regime.signal(time, source.pulse))
        due = f"_{source.name}_to_{level}" + (f"_{number // 2 + 1}" if number > 1 else "")
        _fill(sbml.createParameter(), Id=due, Value=float(time + source.delay), Constant=False)
        event = _fill(sbml.createEvent(), UseValuesFromTriggerTime=True)
        _fill(event.createTrigger(), Math=_math(sbml, f"time >= {due}"), InitialValue=False, Persistent=True)
        _fill(event.createEventAssignment(), Variable=source.name, Math=_math(sbml, str(level)))
        _fill(event.createEventAssignment(), Variable=due, Math=_math(sbml, f"{due} + {day!r}"))


def _add_genes(sbml: Element, model: Model) -> None:
    """A gene that is not simply a species is a parameter with an assignment rule."""
    for number, (gene, readout) in enumerate(zip(model.genes, model.readouts, strict=True), 1):
        if gene != readout:
            is_free = is_symbol(gene) and sbml.getElementBySId(gene) is None
            symbol = gene if is_free else f"_gene{number}"
            _fill(sbml.createParameter(), Id=symbol, Name=gene, Constant=False)
            _fill(sbml.createAssignmentRule(), Variable=symbol, Math=_math(sbml, infix(readout)))


def _add_reactions(sbml: Element, model: Model) -> None:
    symbols = [*model.species, *model.constants, *(source.name for source in model.lights)]
    for number, ((_, rate), changes) in enumerate(zip(acting_reactions(model), model.changes, strict=True), 1):
        reaction = _fill(sbml.createReaction(), Id=f"_reaction{number}", Reversible=False, Fast=False)
        in_rate = names_in(rate, symbols)
        for name, change in zip(model.species, changes, strict=True):
            if change:
                member = reaction.createProduct() if change > 0 else reaction.createReactant()
                _fill(member, Species=name, Stoichiometry=abs(change), Constant=True)
            elif name in in_rate:
                _fill(reaction.createModifier(), Species=name)
        _fill(reaction.createKineticLaw(), Math=_math(sbml, f"_cell * {infix(rate)}"))


def write_sbml(model: AnyModel, path: PathLike, light: str | None = None, *, overwrite: bool = False) -> None:
    """Write SBML level 3, with time in hours.

    Args:
        model: A `Model`, a built-in name or a saved model.
        path: The file to write.
        light: One steady regime to build in; by default the free run.
        overwrite: Replace the file if it exists.
    """
    model = load(model)
    regime = Light.parse(model.free_run if light is None else light)
    if len(regime.spells) > 1:
        raise InputError("An SBML export takes one steady light regime. Leave out the switch.")
    document = libsbml.SBMLDocument(3, 1)
    sbml = _fill(document.createModel(), Id="_model", Name=model.name, TimeUnits="hour")
    _add_quantities(sbml, model)
    for source in model.lights:
        _add_light(sbml, source, regime)
    _add_genes(sbml, model)
    _add_reactions(sbml, model)
    write_text(checked_path(path), libsbml.writeSBMLToString(document), overwrite)
