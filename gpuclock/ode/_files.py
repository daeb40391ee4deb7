"""The ODE model format, version 1, and SBML."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, choices
from .._files import PathLike, read_document, write_text
from .._model.light import Light
from ._clocks import CLOCKS
from ._formula import infix
from ._model import Model, is_symbol

KIND, FORMAT = "gpuclock-ode", 1
AnyModel = Model | PathLike


def load(model: AnyModel) -> Model:
    """One of the paper's four ODE clocks by name, or a model that `save` or `gpuclock refine` wrote."""
    if isinstance(model, Model):
        return model
    if model in CLOCKS:
        return CLOCKS[str(model)]()
    if not Path(model).is_file():
        raise InputError(f"Unknown ODE model '{model}'. {choices(str(model), CLOCKS)} Or give the path of a saved one.")
    document = read_document(model, KIND, FORMAT)
    try:
        return Model(**document["model"])
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{model} is damaged: {error}") from None


def _reactions(model: Model) -> list[tuple[str, str]]:
    return [
        (equation, rate if on else "0")
        for (equation, rate), on in zip(model.reactions, np.asarray(model._active), strict=True)
    ]


def save(model: AnyModel, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a model as JSON."""
    model = load(model)
    fields = {
        "name": model.name,
        "free_run": model.free_run,
        "size": model.size,
        "genes": dict(zip(model.genes, model._readouts, strict=True)),
        "lights": {name: rest for name, *rest in model._lights},
        "species": dict(zip(model.species, np.asarray(model.initial).tolist(), strict=True)),
        "constants": {name: float(value) for name, value in model.constants.items()},
        "reactions": _reactions(model),
    }
    write_text(path, json.dumps({"kind": KIND, "format": FORMAT, "model": fields}, indent=1) + "\n", overwrite)


def write_sbml(model: AnyModel, path: PathLike, light: str | None = None, *, overwrite: bool = False) -> None:
    """Write SBML level 3, with time in hours and one steady light regime (by default the free run) built in."""
    import libsbml

    model = load(model)
    regime = Light.parse(light or model.free_run)
    if len(regime.spells) > 1:
        raise InputError("An SBML export takes one steady light regime. Leave out the switch.")
    document: Any = libsbml.SBMLDocument(3, 1)
    out = document.createModel()

    def fill(element: Any, **fields: Any) -> Any:
        for field, value in fields.items():
            getattr(element, f"set{field}")(libsbml.parseL3FormulaWithModel(value, out) if field == "Math" else value)
        return element

    # Our own identifiers start with an underscore, which no name in a model may.
    hour = fill(out.createUnitDefinition(), Id="hour")
    fill(hour.createUnit(), Kind=libsbml.UNIT_KIND_SECOND, Exponent=1, Scale=0, Multiplier=3600)
    fill(out, Id="_model", Name=model.name, TimeUnits="hour")
    fill(out.createCompartment(), Id="_cell", Size=1, Constant=True, SpatialDimensions=3)
    for name, value in zip(model.species, np.asarray(model.initial).tolist(), strict=True):
        fill(
            out.createSpecies(),
            Id=name,
            Compartment="_cell",
            InitialConcentration=value,
            Constant=False,
            BoundaryCondition=False,
            HasOnlySubstanceUnits=False,
        )
    for name, value in model.constants.items():
        fill(out.createParameter(), Id=name, Value=float(value), Constant=True)
    for name, pulse, delay in model._lights:
        fill(out.createParameter(), Id=name, Value=float(regime.signal(np.array(-delay), pulse)), Constant=False)
        for time in regime.switches(-delay, sum(regime.days) + 1e-6 - delay, pulse)[:2]:
            level = int(regime.signal(time, pulse))
            due = fill(
                out.createParameter(), Id=f"_{name}_to_{level}", Value=float(time + delay), Constant=False
            ).getId()
            event = fill(out.createEvent(), UseValuesFromTriggerTime=True)
            fill(event.createTrigger(), Math=f"time >= {due}", InitialValue=False, Persistent=True)
            fill(event.createEventAssignment(), Variable=name, Math=str(level))
            fill(event.createEventAssignment(), Variable=due, Math=f"{due} + {regime.days[0]!r}")
    for g, (gene, readout) in enumerate(zip(model.genes, model._readouts, strict=True)):
        if gene != readout:
            symbol = gene if is_symbol(gene) and out.getElementBySId(gene) is None else f"_gene{g + 1}"
            fill(out.createParameter(), Id=symbol, Name=gene, Constant=False)
            fill(out.createAssignmentRule(), Variable=symbol, Math=infix(readout))
    for r, ((_, rate), changes) in enumerate(zip(_reactions(model), model._changes, strict=True)):
        reaction = fill(out.createReaction(), Id=f"_reaction{r + 1}", Reversible=False, Fast=False)
        words = set(infix(rate).replace("(", " ").replace(")", " ").replace("^", " ").replace("-", " ").split())
        for name, change in zip(model.species, changes, strict=True):
            if change:
                member = reaction.createProduct() if change > 0 else reaction.createReactant()
                fill(member, Species=name, Stoichiometry=abs(change), Constant=True)
            elif name in words:
                fill(reaction.createModifier(), Species=name)
        fill(reaction.createKineticLaw(), Math=f"_cell * {infix(rate)}")
    write_text(path, libsbml.writeSBMLToString(document), overwrite)
