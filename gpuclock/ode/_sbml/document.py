"""Opening an SBML file, and refusing by name what we could not run as it is meant."""

import re
from collections.abc import Iterator
from typing import Any
from xml.parsers import expat

import lazy_loader

from ..._errors import InputError
from ..._files import PathLike, read_text

libsbml: Any = lazy_loader.load("libsbml")
Element = Any
"""An object of libSBML, which has no type annotations."""

_MEGABYTES, _DEEPEST, _MOST_ELEMENTS = 20, 150, 300_000
_MOST = {"species": 500, "reactions": 2000, "parameters": 5000, "rules": 2000, "events": 200}
_HARMLESS_PACKAGES = ("layout", "render", "groups")
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")


class Unsupported(InputError):
    """A part of SBML that we do not run."""

    def __init__(self, feature: str) -> None:
        super().__init__(
            f"It uses {feature}, which gpuclock cannot run. Remove that from the model, or simulate it with another "
            "tool, such as libRoadRunner or COPASI, and fit the time series."
        )


class _Scan:
    """libSBML recurses on nesting and is slow on a huge file, so a streaming parser looks first."""

    def __init__(self, text: str) -> None:
        self.root, self.packages = "", set()
        self._depth = self._elements = 0
        parser = expat.ParserCreate(namespace_separator=" ")
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.EntityDeclHandler = self._entity
        try:
            parser.Parse(text, True)
        except expat.ExpatError as error:
            raise InputError(f"It is not complete XML: {error}. Download or export it again.") from None

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self._depth, self._elements = self._depth + 1, self._elements + 1
        self.root = self.root or name.rpartition(" ")[2]
        if self._depth > _DEEPEST:
            raise InputError(f"Its elements are nested over {_DEEPEST} deep, the limit. Split the longest formula.")
        if self._elements > _MOST_ELEMENTS:
            raise InputError(f"It has over {_MOST_ELEMENTS:,} elements, the limit. Keep only the clock.")
        names = [name, *attributes] if self._depth > 1 else []  # the root may declare a package and not use it
        self.packages.update(match[1] for match in map(_PACKAGE.match, names) if match)

    def _end(self, _: str) -> None:
        self._depth -= 1

    def _entity(self, *_: Any) -> None:
        raise InputError("It declares XML entities, which SBML does not use. Export it again without them.")


def _is_about_notes(error: Element) -> bool:
    """Many published files have faults in their notes and annotations, which do not change the model."""
    return error.getErrorId() // 100 in (104, 108, 994)


def _unsupported_in(model: Element) -> Iterator[str]:
    if any(rule.isAlgebraic() for rule in model.getListOfRules()):
        yield "an algebraic rule"
    if model.isSetConversionFactor() or any(each.isSetConversionFactor() for each in model.getListOfSpecies()):
        yield "a conversion factor"
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            yield f"a fast reaction ({reaction.getId()})"
        if not (reaction.isSetKineticLaw() and reaction.getKineticLaw().isSetMath()):
            yield f"a reaction without a kinetic law ({reaction.getId()})"
    for event in model.getListOfEvents():
        if event.isSetDelay():
            yield "an event with a delay"
        if event.isSetPriority():
            yield "an event with a priority"
        if not event.isSetTrigger():
            yield "an event without a trigger"


def _check_size(model: Element) -> None:
    for kind, most in _MOST.items():
        if (count := getattr(model, f"getNum{kind.title()}")()) > most:
            raise InputError(f"It has {count:,} {kind}, and the limit is {most:,}. Keep only the clock.")


def open_document(path: PathLike) -> Element:
    """The document, which must be kept for as long as its model is in use."""
    text = re.sub(r"\A\s*<\?xml[^>]*\?>", "", read_text(path, _MEGABYTES))  # it may name the encoding that it had
    scan = _Scan(text)
    if scan.root != "sbml":
        raise InputError(f"It is not SBML: its outermost element is <{scan.root[:40]}>. Export the model as SBML.")
    for package in sorted(scan.packages.difference(_HARMLESS_PACKAGES)):
        raise Unsupported(f"the SBML package '{package}'")
    document = libsbml.readSBMLFromString('<?xml version="1.0" encoding="UTF-8"?>' + text)
    if document.getLevel() == 1:
        raise InputError("It is SBML level 1, and levels 2 and 3 are read. Convert it, with COPASI for example.")
    for error in map(document.getError, range(document.getNumErrors())):
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and not _is_about_notes(error):
            raise InputError(f"It is not valid SBML, at line {error.getLine()}: {error.getShortMessage()}. Mend that.")
    if document.getModel() is None:
        raise InputError("It holds no model. Export it again.")
    _check_size(document.getModel())
    for feature in _unsupported_in(document.getModel()):
        raise Unsupported(feature)
    return document


def declared_hours(model: Element) -> float | None:
    """The length of the unit of time, if the file declares one."""
    name = model.getTimeUnits() if model.getLevel() > 2 else "time"
    if name == "second":
        return 1 / 3600
    definition = model.getUnitDefinition(name)
    units = list(definition.getListOfUnits()) if definition else []
    if len(units) != 1 or not units[0].isSecond():
        return None
    return units[0].getMultiplier() * 10.0 ** units[0].getScale() / 3600
