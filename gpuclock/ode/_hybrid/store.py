"""Keeping an ensemble beside its result.

The file is a cache, not a format: it is used only if the same release made it from the same fit with the same seed.
Otherwise, or if it is damaged, the ensemble is fitted again.
"""

import hashlib
import warnings
import zipfile
import zlib
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ..._boolean.ranking import Fit
from ..._errors import DataWarning, InputError
from ..._files import replacing
from ..._io.result_file import result_json
from ..._runtime.devices import is_writer
from .descent import Members
from .ensemble import Ensemble, LeftOutFit, fit_ensemble
from .priors import PRIORS
from .search import fitter_for


def _fingerprint(fit: Fit, seed: int) -> str:
    """Of all that the ensemble depends on. `validate` adds to a result without changing that."""
    digest = hashlib.sha256(repr((version("gpuclock"), PRIORS, seed)).encode())
    for piece in result_json(Fit(replace(fit.ranking, evidence=None, validation=None), fit.problem)):
        digest.update(piece.encode())
    return digest.hexdigest()


def _save(ensemble: Ensemble, path: Path, fingerprint: str) -> None:
    folds = {f"fold {fold.record}": fold.fitted for fold in ensemble.folds}
    facts = {
        "fitted": ensemble.fitted,
        "explained": ensemble.explained,
        "shortfall": ensemble.shortfall or "",
    }
    arrays: dict[str, Any] = ensemble.members._asdict() | facts | folds
    with replacing(path) as scratch:
        np.savez_compressed(scratch, fingerprint=fingerprint, **arrays)


def _load(fit: Fit, path: Path, fingerprint: str) -> Ensemble | None:
    try:
        with path.open("rb") as file, np.load(file) as stored:
            if stored["fingerprint"] != fingerprint:
                return None
            members = Members(tuple(stored["gates"].tolist()), *(stored[name] for name in Members._fields[1:]))
            folds = tuple(LeftOutFit(int(name.split()[1]), stored[name]) for name in stored if name.startswith("fold"))
            facts = stored["fitted"], float(stored["explained"]), str(stored["shortfall"]) or None
    except (OSError, EOFError, KeyError, ValueError, TypeError, zipfile.BadZipFile, zlib.error):
        return None
    return Ensemble(fitter_for(fit), members, *facts, folds)


def stored_ensemble(fit: Fit, result: Path, seed: int, progress: bool) -> Ensemble:
    """The ensemble that is kept beside the file `result`; or a new one, which is then kept there."""
    path, fingerprint = result.with_name(f"{result.stem}.ensemble-{seed}.npz"), _fingerprint(fit, seed)
    if ensemble := _load(fit, path, fingerprint):
        return ensemble
    ensemble = fit_ensemble(fit, seed, folds=True, progress=progress)
    try:
        if is_writer():
            _save(ensemble, path, fingerprint)
    except InputError:
        warnings.warn(f"Cannot keep the models in {path}, so the next prediction will fit them again.", DataWarning, 2)
    return ensemble
