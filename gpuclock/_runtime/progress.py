"""Progress on long work."""

import os

from tqdm.auto import tqdm

from .devices import is_writer


def progress_bar(total: float, what: str, show: bool) -> tqdm:
    """A bar on standard error that appears only once the work has taken two seconds."""
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    pause = 0.2 if os.isatty(2) else 2.0
    return tqdm(
        total=total,
        desc=what,
        disable=not (show and is_writer()),
        delay=2,
        mininterval=pause,
        leave=False,
        bar_format=layout,
    )
