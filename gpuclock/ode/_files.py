"""The ODE model format. Version 2 adds `knockouts` and `log2`; a model with neither is written as version 1."""

import json
import os
from pathlib import Path

import numpy as np

from .._errors import InputError, choices
from .._files import PathLike, read_document, write_text
from ._clocks import CLOCKS
from ._formula import names_in
from ._model import Model

KIND, FORMAT = "gpuclock-ode", 2
AnyModel = Model | PathLike


def load(model: AnyModel) -> Model:
    """One of the paper's four ODE clocks by name, or a model that `save` or `gpuclock refine` wrote."""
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
        raise InputError(f"Unknown ODE model '{model}'. {choices(str(model), CLOCKS)} Or give the path of a saved one.")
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
    symbols = [*model.species, *model.constants]
    return {
        gene: removed
        for gene, readout, removed in zip(model.genes, model.readouts, model.removed, strict=True)
        if set(removed) != names_in(readout, symbols) & set(model.species)
    }


def save(model: AnyModel, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a model as JSON.

    Args:
        model: A `Model`, a built-in name or a saved model.
        path: The file to write.
        overwrite: Replace it if it exists.
    """
    model = load(model)
    arguments = {
        "name": model.name,
        "free_run": model.free_run,
        "size": model.size,
        "genes": dict(zip(model.genes, model.readouts, strict=True)),
        "lights": {source.name: [source.pulse, source.delay] for source in model.lights},
        "species": dict(zip(model.species, np.asarray(model.initial).tolist(), strict=True)),
        "constants": {name: float(value) for name, value in model.constants.items()},
        "reactions": acting_reactions(model),
    }
    if knockouts := _own_knockouts(model):
        arguments["knockouts"] = knockouts
    formulas = [*model.readouts, *(rate for _, rate in model.reactions)]
    needs_version_2 = knockouts or any("log2" in formula for formula in formulas)
    document = {"kind": KIND, "format": 2 if needs_version_2 else 1, "model": arguments}
    write_text(checked_path(path), json.dumps(document, indent=1) + "\n", overwrite)
