"""Options that several commands share, and their conversion to the library's arguments.

No option is ignored in silence. Obey it if you can. Otherwise refuse it where the answer without it would mislead,
and warn where it is harmless, so that scripts which pass it keep running.
"""

import functools
import inspect
import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer
from typer import Argument, Context, Option
from typer.core import TyperCommand

import gpuclock as gc

from .._errors import InputError, choices
from .output import warn

if TYPE_CHECKING:
    from .._core.circuit import Circuit, Parameters
    from .._verbs.result import Result

_DISK_BLOCK = 4096  # bytes

ModelArgument = Annotated[str, Argument(metavar="MODEL", help="A built-in name, or a .toml, .bnet or .sif file.")]
SourceArgument = Annotated[str, Argument(metavar="MODEL", help="A built-in name, a model file, or a result of fit.")]
FilesArgument = Annotated[list[str], Argument(metavar="FILE...", help="Tables of time series, or a study .toml.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace existing output.")]
OneLight = Annotated[str | None, Option("--light", metavar="SPEC", help="DD, LL, LD12:12 ... [default: the free run]")]
Seed = Annotated[int, Option(min=0, max=2**31 - 1, help="The random seed.")]
ClosedLoop = Annotated[bool, Option("--closed-loop", help="Score free simulations instead of one-step predictions.")]
Knockouts = Annotated[list[str] | None, Option(metavar="GENE", help="Hold this gene OFF.")]
Overexpressed = Annotated[list[str] | None, Option(metavar="GENE", help="Hold this gene ON.")]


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
    """The options of a group such as `ReadingFlags`, to warn of or refuse together."""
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


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Show the fields of each dataclass parameter as options of their own, and fill a parameter of type `Given`."""
    groups: dict[str, type] = {}
    wants_given: list[str] = []
    shown = [inspect.Parameter("context", inspect.Parameter.KEYWORD_ONLY, annotation=Context)]
    for name, parameter in inspect.signature(command).parameters.items():
        if parameter.annotation is Given:
            wants_given.append(name)
        elif isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            shown += inspect.signature(parameter.annotation).parameters.values()
        else:
            shown.append(parameter)

    @functools.wraps(command)
    def run(context: Context, **values: Any) -> None:
        gathered = dict.fromkeys(wants_given, Given.of(context))
        for name, group in groups.items():
            gathered[name] = group(**{field: values.pop(field) for field in names_of(group)})
        command(**values, **gathered)

    # Typer builds the options from the signature.
    run.__dict__["__signature__"] = inspect.Signature([each.replace(kind=each.KEYWORD_ONLY) for each in shown])
    run.__annotations__ = {each.name: each.annotation for each in shown}
    return run


def _remove_cut_entries(cache: Path) -> None:
    """A full disk leaves an entry empty, or cut at the end of a block. JAX can neither read it nor replace it.

    A sound entry that happens to have such a size is only compiled again.
    """
    for entry in cache.glob("*-cache"):
        with suppress(OSError):
            if entry.stat().st_size % _DISK_BLOCK == 0:
                entry.unlink()


def start_jax() -> None:
    """Keep compiled kernels between runs, unless GPUCLOCK_CACHE is `off` or JAX has its own cache set."""
    import jax

    folder = os.environ.get("GPUCLOCK_CACHE")
    if folder == "off" or "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    with suppress(OSError, RuntimeError):
        path = Path(folder or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gpuclock")
        path.mkdir(parents=True, exist_ok=True)
        if os.access(path, os.W_OK):
            _remove_cut_entries(path)
            jax.config.update("jax_compilation_cache_dir", str(path))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)


def pairs(items: Sequence[str] | None, option: str, example: str, keys: Sequence[str] = ()) -> dict[str, str]:
    """`NAME=VALUE` items. A name among `keys` may itself contain an equals sign."""
    values = {}
    for item in items or ():
        name = next((key for key in keys if item.startswith(f"{key}=")), item.partition("=")[0])
        value = item[len(name) + 1 :]
        if not name or not value or name in values:
            raise InputError(f"Cannot use {option} {item}. Write {option} {example}, once for each name.")
        values[name] = value
    return values


def numbers_in(texts: dict[str, str], option: str) -> dict[str, float]:
    try:
        return {name: float(text) for name, text in texts.items()}
    except ValueError:
        raise InputError(f"{option} takes plain numbers here.") from None


def gene_names(given: Sequence[str] | None) -> list[str]:
    """The names of every --gene, each of which may list several with commas."""
    return [name.strip() for names in given or () for name in names.split(",") if name.strip()]


def comma_separated(text: str | None, names: Sequence[str], option: str) -> dict[str, str]:
    """One value for each name, from a list with commas."""
    if text is None:
        return {}
    values = text.split(",")
    if len(values) != len(names):
        raise InputError(f"{option} takes {len(names)} values with commas between, for {', '.join(names)}.")
    return dict(zip(names, values, strict=True))


@dataclass
class Scoring:
    """How data become bits and a cost."""

    step: Annotated[
        float | None, Option(metavar="HOURS", help="The time step. [default: from the sampling interval]")
    ] = None
    period: Annotated[str | None, Option(metavar="HOURS|auto", help="The period bound. [default: the model's]")] = None
    max_delay: Annotated[float | None, Option(metavar="HOURS", help="A cap on each regulatory delay.")] = None
    cost: Annotated[
        str | None, Option(metavar="correlation|mismatch", help="How bits are compared. [default: correlation]")
    ] = None
    unmeasured: Annotated[
        list[str] | None, Option(metavar="GENE", help="A gene that has no data; repeat for several.")
    ] = None

    def keywords(self) -> dict[str, Any]:
        """Those that were given, as the library takes them."""
        keywords = {name: value for name, value in vars(self).items() if value not in (None, [])}
        with suppress(KeyError, ValueError):  # `auto` stays a word, and the library refuses any other
            keywords["period"] = float(keywords["period"])
        return keywords


class ModelSource(NamedTuple):
    """What a MODEL argument stands for."""

    circuit: "Circuit"
    result: "Result | None"
    parameters: "Parameters | None"  # to start from


@dataclass
class Candidate:
    """A parameter set, and changes to it."""

    parameters: Annotated[
        str | None, Option(metavar="NAME", help="A parameter set of the model; for a result, a configuration's gates.")
    ] = None
    gates: Annotated[str | None, Option(metavar="BITS", help="The logic configuration.")] = None
    delay: Annotated[list[str] | None, Option(metavar="tau1=HOURS", help="One delay.")] = None
    delays: Annotated[str | None, Option(metavar="H,H,...", help="All delays, in order.")] = None

    def resolve(self, source: str) -> ModelSource:
        """By default, start from a result's best clock, or from a model's first set unless nothing is left to it."""
        from .._core.circuit import named_parameters

        is_result = os.path.isdir(source) or source.lower().endswith(".json")
        if is_result and source not in gc.models():
            result = gc.load_result(source)
            if self.parameters is None:
                return ModelSource(result.model, result, result.described)
            chosen = result[self.parameters]
            return ModelSource(result.model, result, chosen.clock or chosen)
        circuit = gc.load_model(source)
        name = self.parameters
        if name is None and None in (self.gates, self.delays):
            name = next(iter(circuit.parameters), None)
        return ModelSource(circuit, None, None if name is None else named_parameters(circuit, name))

    def changed_delays(self, circuit: "Circuit") -> dict[str, str]:
        delays = comma_separated(self.delays, circuit.delay_names, "--delays") | pairs(self.delay, "--delay", "tau1=5")
        for name in delays:
            if name not in circuit.delay_names:
                raise InputError(f"{circuit.name} has no delay '{name}'. {choices(name, circuit.delay_names)}")
        return delays

    def check_complete(self, source: ModelSource) -> None:
        """Without a set to start from, the options must say everything."""
        circuit = source.circuit
        lacks_gates = self.gates is None and "x" in circuit.pattern
        if source.parameters is None and (lacks_gates or len(self.changed_delays(circuit)) < len(circuit.delay_names)):
            raise InputError(
                f"There is no parameter set of {circuit.name} to start from. Give --gates ({len(circuit.pattern)} "
                f"digits) and --delays ({len(circuit.delay_names)} values), or --parameters, or a result of fit."
            )
