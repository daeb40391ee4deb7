"""Checkpoints, format 1: a folder with `manifest.json` and one `.npz` file per finished chunk."""

import hashlib
import json
import shutil
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from errno import EDQUOT, EFBIG, ENOSPC
from pathlib import Path
from typing import Any

import jax
import numpy as np

from .._errors import InputError
from .._files import PathLike, replacing, write_text
from .devices import is_writer

FORMAT = 1


def fingerprint(*parts: Any) -> str:
    """A hash of arrays by their bytes, and of all else by its `repr`. Changing either orphans stored checkpoints."""
    digest = hashlib.sha256()
    for leaf in jax.tree.leaves(parts):
        is_array = isinstance(leaf, np.ndarray)
        digest.update(repr(leaf.shape).encode() + leaf.tobytes() if is_array else repr(leaf).encode())
    return digest.hexdigest()


def _all_hosts_here(tag: str) -> None:
    """Wait for every host. All must have read the folder before one writes, or they would divide the work unalike."""
    if jax.process_count() > 1:
        from jax.experimental.multihost_utils import sync_global_devices

        sync_global_devices(tag)


class Checkpoint:
    """With no folder it remembers nothing. Several hosts must see the same folder."""

    def __init__(self, folder: PathLike | None, *identity: Any) -> None:
        self.folder = None if folder is None else Path(folder)
        self._is_full = False
        if self.folder is None:
            return
        manifest, wanted = self.folder / "manifest.json", {"format": FORMAT, "fingerprint": fingerprint(*identity)}
        if manifest.exists():
            try:
                found = json.loads(manifest.read_bytes())
            except (OSError, ValueError):
                raise InputError(f"{manifest} is damaged, so nothing can be resumed. Choose another folder.") from None
            if found != wanted:
                raise InputError(
                    f"The checkpoint in {folder} is from other data or settings, or from a newer gpuclock. "
                    "Repeat the original command to resume it, or choose another folder."
                )
        elif self.folder.is_file() or any(self.folder.glob("[!.]*")):
            raise InputError(f"{folder} holds other files and no checkpoint. Choose a new or empty folder.")
        _all_hosts_here("checkpoint checked")
        if is_writer():
            with self._dispensable():
                write_text(manifest, json.dumps(wanted))

    @contextmanager
    def _dispensable(self) -> Iterator[None]:
        """A full disk costs the means to resume, and must not cost the answer too."""
        try:
            yield
        except InputError as error:
            if not isinstance(error.__context__, OSError) or error.__context__.errno not in (ENOSPC, EDQUOT, EFBIG):
                raise
            self._is_full = True
            warnings.warn(f"The disk is full, so the run goes on without adding to {self.folder}.", stacklevel=1)

    def load(self, prefix: str) -> Iterator[dict[str, np.ndarray]]:
        """The chunks whose names start with `prefix`. A damaged one is left out, and so is done again."""
        if self.folder is None:
            return
        for path in sorted(self.folder.glob(f"{prefix}*.npz")):
            try:
                with path.open("rb") as file, np.load(file) as stored:
                    chunk = dict(stored)
            except (OSError, ValueError, EOFError, zipfile.BadZipFile):
                continue
            yield chunk
        _all_hosts_here(f"checkpoint {prefix} read")

    def save(self, name: str, **arrays: Any) -> None:
        if self.folder is not None and is_writer() and not self._is_full:
            with self._dispensable(), replacing(self.folder / f"{name}.npz") as scratch:
                np.savez(scratch, **arrays)


def discard(folder: Path) -> None:
    """Remove a checkpoint, but never a folder that is not one."""
    if (folder / "manifest.json").exists():
        shutil.rmtree(folder)
