"""The options that say how to read an SBML file, and what `models` says of an ODE model."""

import json
import os
import shlex
import textwrap
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import gpuclock as gc

from .._errors import InputError
from .._files import is_xml, read_document
from .options import Given, names_of, pairs
from .output import without_nan

if TYPE_CHECKING:
    from ..ode import Model

OdeArgument = Annotated[
    str, Argument(metavar="MODEL", help="An SBML file, a saved ODE model, or one of the paper's four ODE clocks.")
]
_MOST_LISTED = 60


@dataclass
class SbmlFlags:
    """The arguments of `read_sbml`."""

    gene: Annotated[
        list[str] | None,
        Option(metavar="ID|NAME=FORMULA", help="SBML: what is measured, as in FRQ=FC+FN. [default: every species]"),
    ] = None
    light_id: Annotated[
        list[str] | None,
        Option(
            metavar="ID=FORMULA", help="SBML: how light enters, as in light=L or D=1-L. [default: as the file says]"
        ),
    ] = None
    removes: Annotated[
        list[str] | None,
        Option(metavar="GENE=ID,ID", help="SBML: the species that a knockout removes. [default: the gene's]"),
    ] = None
    free_run: Annotated[str | None, Option(metavar="DD|LL", help="SBML: the constant light of its free run.")] = None
    model_time_unit: Annotated[
        str | None,
        Option(metavar="UNIT", help="SBML: its time is in seconds, minutes, hours, days, or a number of hours."),
    ] = None

    def _keywords(self) -> dict[str, Any]:
        genes = []
        for item in self.gene or ():
            genes += [item] if "=" in item else [f"{name.strip()}={name}" for name in item.split(",")]
        unit: Any = self.model_time_unit
        with suppress(TypeError, ValueError):
            unit = float(unit)
        removed = {gene: names.split(",") for gene, names in pairs(self.removes, "--removes", "frq=FC,FN").items()}
        return {
            "genes": pairs(genes, "--gene", "FRQ=FC+FN") or None,
            "light": pairs(self.light_id, "--light-id", "light=L") or None,
            "knockouts": removed or None,
            "free_run": self.free_run and self.free_run.upper(),
            "time_unit": unit,
        }

    def load(self, model: str, given: Given) -> "Model":
        if is_xml(model):
            return gc.ode.read_sbml(model, **self._keywords())
        loaded = gc.ode.load(model)
        refuse_sbml_flags(given, f"{model} is not an SBML file")
        return loaded


def refuse_sbml_flags(given: Given, because: str) -> None:
    given.refuse(*names_of(SbmlFlags), because=because)


def is_ode_file(path: str) -> bool:
    if is_xml(path) or not os.path.isfile(path) or path.lower().endswith(".toml"):
        return is_xml(path)
    from ..ode._files import FORMAT, KIND

    try:
        return bool(read_document(path, KIND, FORMAT))
    except InputError:
        return False


def _facts(path: str, model: "Model") -> dict[str, Any]:
    from .._twin.observe import constants_in_use, has_own_timing
    from ..ode._sbml.survey import contents

    found, unmapped = gc.ode.rhythm(model, days=30), is_xml(path) and not model.lights
    inside = contents(path, model) if is_xml(path) else None
    return {
        "name": model.name,
        "format": f"SBML {inside.level}" if inside else "gpuclock",
        "species": inside.names if inside else {name: name for name in model.species},
        "reactions": inside.reactions if inside else len(model.reactions),
        "constants": {name: float(model.constants[name]) for name in constants_in_use(model)},
        "genes": dict(zip(model.genes, model.readouts, strict=True)) if model.genes != model.species else {},
        "free_run": model.free_run if model.lights else None,
        "own_timetable": has_own_timing(model),
        "rhythm": found.verdict,
        "period": found.period,
        "rhythm_in_words": str(found),
        "light_like": inside.light if inside and unmapped else {},
    }


def _few(items: list[str]) -> list[str]:
    return items[:_MOST_LISTED] + [f"and {len(items) - _MOST_LISTED:,} more, which --json lists"] * (
        len(items) > _MOST_LISTED
    )


def _lines(path: str, facts: dict[str, Any]) -> list[str]:
    from .._core.wording import aligned, plural

    def wrapped(items: list[str]) -> str:
        text = ", ".join(item.replace(" ", "\0") for item in _few(items))
        return textwrap.fill(text, 110, initial_indent="  ", subsequent_indent="  ").replace("\0", " ")

    species, constants, light = facts["species"], facts["constants"], facts["light_like"]
    sizes = f"{len(species)} species, {plural(facts['reactions'], 'reaction')}, {plural(len(constants), 'constant')}"
    regime = f"In {facts['free_run']}" if facts["free_run"] else "As the file has it"
    lines = [f"{facts['name']}: an ODE model ({facts['format']}); {sizes}", f"{regime}: {facts['rhythm_in_words']}"]
    if facts["own_timetable"]:
        lines.append("Its rates change with the time itself, so this may be no free run.")
    lines += ["Species:", wrapped([name if name == title else f"{name} ({title})" for name, title in species.items()])]
    lines += ["Constants:", wrapped([f"{name}={value:.4g}" for name, value in constants.items()])] * bool(constants)
    if facts["genes"]:
        lines += ["Genes:", wrapped([f"{gene} = {formula}" for gene, formula in facts["genes"].items()])]
    if light:
        values = {name: f"= {constants[name]:g}" if name in constants else "" for name in light}
        lines += ["These ids look like light:", *aligned([[name, values[name], why] for name, why in light.items()])]
        lines.append("Give each that light acts on a formula in L, which is 1 or 0, as in --light-id ID=L or ID=1-L.")
        if any("beside the time" in why for why in light.values()):
            lines.append("Where a rate has its own window of light, give L to its strength, and open the window to the")
            lines.append("whole day with numbers, as in --light-id amp=L --light-id dawn=-1 --light-id dusk=25.")
    elif not facts["free_run"]:
        lines.append("No id looks like light.")
    if not facts["genes"]:
        lit = " --light-id ID=FORMULA" if light or facts["free_run"] and is_xml(path) else ""
        lines.append(f"For a Boolean twin: gpuclock digitise {shlex.quote(path)} --gene NAME=ID ...{lit} --out twin")
    return lines


def describe_ode(path: str, flags: SbmlFlags, as_json: bool, given: Given) -> None:
    facts = _facts(path, flags.load(path, given))
    print(json.dumps(without_nan(facts)) if as_json else "\n".join(_lines(path, facts)))
