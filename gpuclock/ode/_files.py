"""The ODE model format. A model is written in the oldest version that can hold it.

Version 2 adds `knockouts` and `log2`. Version 3 adds what SBML needs: `rules`, `timetable`, `scale`, further functions,
any identifier as a name, and fractions in reactions.
"""

import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, choices
from .._files import PathLike, is_xml, read_document, write_text
from ._clocks import CLOCKS
from ._formula import names_in
from ._model import Model, input_names, is_symbol, species_behind
from ._sbml.read import read_sbml

KIND, FORMAT = "gpuclock-ode", 3
AnyModel = Model | PathLike


def load(model: AnyModel) -> Model:
    """One of the paper's four ODE clocks by name, an SBML file, or a model that `save` or `gpuclock refine` wrote."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str | os.PathLike):
        raise InputError(
            f"An ODE model is an `ode.Model`, a name or a path, not a {type(model).__name__}. For what `refine` "
            f"or `fit_constants` returns, pass its `.model`. {choices('', CLOCKS)}"
        )
    if model in CLOCKS:
        return CLOCKS[str(model)]()
    if not os.path.isfile(model):
        raise InputError(f"Unknown ODE model '{model}'. {choices(str(model), CLOCKS)} Or give the path of a file.")
    if is_xml(model):
        return read_sbml(model)
    document = read_document(model, KIND, FORMAT)
    try:
        return Model(**document["model"])
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{model} is damaged: {error}") from None


def checked_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the model first and then the path to write, not a {type(path).__name__}.")
    return Path(path)


def acting_reactions(model: Model) -> list[tuple[str, str]]:
    """The reactions, with the rates that knockouts and knock-downs have left them."""
    return [
        (equation, rate if share == 1 else f"{share!r} * ({rate})" if share else "0")
        for (equation, rate), share in zip(model.reactions, np.asarray(model.active).tolist(), strict=True)
    ]


def _own_knockouts(model: Model) -> dict[str, tuple[str, ...]]:
    """Those that the genes' formulas do not imply."""
    return {
        gene: removed
        for gene, readout, removed in zip(model.genes, model.readouts, model.removed, strict=True)
        if removed != species_behind(model, names_in(readout))
    }


def arguments_of(model: Model) -> dict[str, Any]:
    """Those that build it again, less any that the first version of the format lacks and that it does not need."""
    later = {"knockouts": _own_knockouts(model), "rules": dict(model.rules), "scale": model.scale}
    later["timetable"] = model.timetable if model.timetable.initial else None
    return {
        "name": model.name,
        "free_run": model.free_run,
        "size": model.size,
        "genes": dict(zip(model.genes, model.readouts, strict=True)),
        "lights": {source.name: [source.pulse, source.delay] for source in model.lights},
        "species": dict(zip(model.species, np.asarray(model.initial).tolist(), strict=True)),
        "constants": {name: float(value) for name, value in model.constants.items()},
        "reactions": acting_reactions(model),
    } | {key: value for key, value in later.items() if value}


def _version(model: Model, arguments: dict[str, Any]) -> int:
    formulas = "; ".join([*model.readouts, *(rate for _, rate in model.reactions)])
    functions = set(re.findall(r"(\w+)\s*\(|[<>=]", formulas)) - {"mm", "act", "rep", "exp"}
    are_plain = all(map(is_symbol, [*model.species, *model.constants, *input_names(model)]))
    has_fractions = any("." in equation for equation, _ in model.reactions)
    if arguments.keys() & {"rules", "timetable", "scale"} or functions - {"log2"} or has_fractions or not are_plain:
        return 3
    return 2 if functions or "knockouts" in arguments else 1


def save(model: AnyModel, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a model as JSON.

    Args:
        model: A `Model`, a built-in name or a saved model.
        path: The file to write.
        overwrite: Replace it if it exists.
    """
    model = load(model)
    arguments = arguments_of(model)
    document = {"kind": KIND, "format": _version(model, arguments), "model": arguments}
    write_text(checked_path(path), json.dumps(document, indent=1) + "\n", overwrite)
