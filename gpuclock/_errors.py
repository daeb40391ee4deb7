"""The errors and the warning that users are meant to see."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A mistake in a file, an option or an argument. The message names the remedy."""


class TooLargeError(InputError):
    """The problem is past the budget of the exact search."""


class DataWarning(UserWarning):
    """Something about the data that may mislead a fit."""


def choices(name: str, known: Iterable[str], most: int = 12) -> str:
    """A sentence offering what may be written instead of `name`."""
    known = list(known)
    close = [k for k in known if k.lower() == name.lower()] or difflib.get_close_matches(name, known, 1, 0.7)
    listed = ", ".join(known[:most]) + (f" and {len(known) - most:,} more" if len(known) > most else "")
    return (f"Did you mean '{close[0]}'? " if close else "") + f"Choose from: {listed or '(none)'}."
