"""What is in an SBML file, for a user who has yet to choose its genes and its light."""

import re
from typing import NamedTuple

from ..._files import PathLike
from .._formula import TIME, names_in
from .._model import Model
from .document import Element, libsbml, open_document

_LIGHT_WORDS = re.compile(r"light|dark|dawn|dusk|photo|lux\b|night|^(?-i:L|D|LD\w*)$", re.IGNORECASE)
_SWITCHING = re.compile(r"\b(ceil|floor|piecewise|tanh|sin|cos)\(")


class Contents(NamedTuple):
    level: str
    reactions: int
    names: dict[str, str]  # by species, the file's name for it, or its id again
    light: dict[str, str]  # the ids that look like light, each with the reason


def _light_like(sbml: Element, model: Model) -> dict[str, str]:
    found = {name: "is set by events" for name, _ in model.timetable.initial if not name.startswith("_")}
    found |= {name: "is a rule of time" for name, formula in model.rules if TIME in names_in(formula)}
    for function in sbml.getListOfFunctionDefinitions():
        if function.getBody() and _SWITCHING.search(libsbml.formulaToL3String(function.getBody())):
            found[function.getId()] = "is a function that switches"
    found |= {
        name: f"follows {other}"
        for name, x in model.rules
        for other in names_in(x)
        if {other} == names_in(x) <= found.keys()
    }
    # Light that is written into a rate law has no id of its own, and must be reached through its constants.
    timed = [names_in(rate) for _, rate in model.reactions if TIME in names_in(rate)] if not found else []
    found |= {name: "stands beside the time in a rate" for name in model.constants if any(name in own for own in timed)}
    is_read = set().union(*(names_in(formula) for _, formula in (*model.reactions, *model.rules)))
    for each in (*sbml.getListOfParameters(), *(x for x in sbml.getListOfSpecies() if x.getBoundaryCondition())):
        if each.getId() in is_read and (_LIGHT_WORDS.search(each.getId()) or _LIGHT_WORDS.match(each.getName())):
            found.setdefault(each.getId(), "is named like light")
    return found


def contents(path: PathLike, model: Model) -> Contents:
    """`model` is the same file, read without `light`."""
    document = open_document(path)
    sbml = document.getModel()
    names = {each.getId(): each.getName() or each.getId() for each in sbml.getListOfSpecies()}
    return Contents(
        level=f"level {document.getLevel()} version {document.getVersion()}",
        reactions=sbml.getNumReactions(),
        names={name: names.get(name, name) for name in model.species},
        light=_light_like(sbml, model),
    )
