"""The public names, arguments, fields and flags of the gpuclock that Python imports, as plain data."""

import dataclasses
import enum
import importlib
import inspect
import typing

import typer

import gpuclock as gc
from gpuclock._cli import app

MODULES = ("gpuclock", "gpuclock.ode", "gpuclock.analysis")
REQUIRED, NOT_PLAIN = "<required>", "<not plain>"


def _default(parameter):
    if parameter.default is parameter.empty:
        return REQUIRED
    is_plain = isinstance(parameter.default, str | int | float | tuple | None)
    return repr(parameter.default) if is_plain else NOT_PLAIN


def describe_function(function):
    """The arguments that can be given by position, in order, and the default of every argument."""
    positional, defaults = [], {}
    for parameter in inspect.signature(function).parameters.values():
        if parameter.name.startswith("_") or parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            continue
        defaults[parameter.name] = _default(parameter)
        if parameter.kind != parameter.KEYWORD_ONLY:
            positional.append(parameter.name)
    return {"positional": positional, "defaults": defaults}


def _field_names(kind):
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind)]
    return list(getattr(kind, "_fields", ()))


def describe_class(kind):
    if issubclass(kind, enum.Enum):
        return {"members": {member.name: member.value for member in kind}}
    if issubclass(kind, Exception):
        return {"attributes": [base.__name__ for base in kind.__mro__]}
    fields = [name for name in _field_names(kind) if not name.startswith("_")]
    special = ("__call__", "__getitem__", "__iter__")
    names = [name for name in dir(kind) if not name.startswith("_") or name in special]
    methods = {name: getattr(kind, name) for name in names if inspect.isroutine(getattr(kind, name))}
    methods = {name: method for name, method in methods.items() if inspect.isfunction(inspect.unwrap(method))}
    # Only classes without private fields can be built by users.
    if fields == _field_names(kind) or not dataclasses.is_dataclass(kind) or not kind.__dataclass_params__.init:
        methods["__init__"] = kind.__new__ if issubclass(kind, tuple) else kind.__init__
    return {
        "attributes": sorted({*fields, *names}),
        "unpacks_to": fields if issubclass(kind, tuple) else None,
        "methods": {name: describe_function(method) for name, method in methods.items()},
    }


def _returned_classes(result):
    """Classes that users meet as values, although they cannot import them."""
    confidence, light = result.confidence, result.records[0].light
    values = [confidence, confidence.gates[0], next(iter(confidence.profiles.values())), light, light.spells[0]]
    values += [result.model.edges[0], result.model.lights[0]]
    values += [confidence.evidence, confidence.checks[0], confidence.nulls[0], confidence.edges[0]]
    values += [confidence.delays[0], result.records[0].samples(result.model.genes[0])]
    hints = [
        typing.get_type_hints(getattr(type(confidence), name).func)["return"] for name in ("rivals", "experiments")
    ]
    hints += [typing.get_type_hints(gc.Prediction)[name] for name in ("period", "trials")]
    hints += [typing.get_type_hints(gc.Validation)[name] for name in ("held_out", "decoys")]
    held_out = typing.get_args(hints[-2])[0]
    hints.append(typing.get_type_hints(held_out)["baseline"])
    return [*map(type, values), *(typing.get_args(hint)[0] for hint in hints)]


def describe_python(result):
    surface = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            member = getattr(module, name)
            if inspect.isclass(member):
                surface[f"{module.__name__}.{name}"] = describe_class(member)
            elif callable(member):
                surface[f"{module.__name__}.{name}"] = describe_function(member)
    return surface | {kind.__name__: describe_class(kind) for kind in _returned_classes(result)}


def describe_commands():
    """Per command: its arguments in order, and what each flag takes."""
    root = typer.main.get_command(app)
    surface = {}
    for name, command in {"": root, **root.commands}.items():
        arguments, flags = [], {}
        for parameter in command.params:
            if parameter.param_type_name == "argument":
                arguments.append(parameter.name)
                continue
            takes = "nothing" if parameter.is_flag else "several" if parameter.multiple else "one"
            flags |= dict.fromkeys([*parameter.opts, *parameter.secondary_opts], takes)
        surface[name] = {"arguments": arguments, "flags": flags}
    return surface


def describe(result):
    return {"python": describe_python(result), "commands": describe_commands(), "models": gc.models()}
