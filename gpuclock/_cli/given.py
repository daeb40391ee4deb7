"""Which options the user wrote, so that none is ignored in silence.

Obey an option if you can. Otherwise refuse it where the answer without it would mislead, and warn where
it is harmless, so that scripts which pass it keep running.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import typer
from typer.core import TyperCommand

from .._errors import InputError
from .output import warn


@dataclass(frozen=True)
class Given:
    """The options on the command line, even those whose value equals the default.

    A `grouped` command gets one by declaring `given: Given`. Options go by their parameters' names, as in
    `"max_delay" in given`.

    Attributes:
        flags: For every parameter of the command, how the user spells it.
        written: The parameters that were given.
    """

    flags: Mapping[str, str]
    written: frozenset[str]

    @classmethod
    def of(cls, context: typer.Context) -> "Given":
        flags = {option.name: option.opts[0] for option in context.command.params if option.name}
        sources = {name: context.get_parameter_source(name) for name in flags}
        return cls(flags, frozenset(name for name, source in sources.items() if source and source.name != "DEFAULT"))

    def __contains__(self, name: str) -> bool:
        if name not in self.flags:
            raise KeyError(f"The command has no parameter '{name}'.")
        return name in self.written

    def _spelt(self, names: Iterable[str]) -> list[str]:
        return [self.flags[name] for name in names if name in self]

    def warn(self, *names: str, because: str) -> None:
        """For each of these that was given, say `Warning: --seed has no effect, because ...`."""
        for flag in self._spelt(names):
            warn(f"{flag} has no effect, because {because}.")

    def refuse(self, *names: str, because: str, remedy: str = "Leave it out.") -> None:
        """Stop if any of these was given: `Error: --ode cannot be used, because ... Leave it out.`"""
        if flags := self._spelt(names):
            raise InputError(f"{', '.join(flags)} cannot be used, because {because}. {remedy}")


def names_of(group: type, *, but: Iterable[str] = ()) -> list[str]:
    """The options of a group such as `Reading`, to warn of or refuse together."""
    return [field.name for field in fields(group) if field.name not in but]


class Command(TyperCommand):
    """Says so when an option that takes one value is repeated, since all but the last are then dropped."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        written = list(args)  # parsing uses them up
        rest = super().parse_args(ctx, args)
        options: list[Any] = self.make_parser(ctx).parse_args(written)[2]
        for option, count in Counter(options).items():
            if count > 1 and not option.multiple and not option.is_flag:
                warn(f"{option.opts[0]} takes one value and was given {count} times. Only the last has an effect.")
        return rest
