"""What the analyses share."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from .._boolean.batch.arguments import ParameterSets
from .._core.arguments import as_list
from .._core.circuit import Circuit, Parameters, named_parameters
from .._errors import InputError
from .._io.model_file import Model, load_model
from .._verbs.batch import Simulation, simulate
from ..ode._files import load
from ..ode._model import Model as OdeModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Genes = Sequence[str] | str
ODE = "ODE"
"""The `source` of an ODE model's rows."""
_PASSED_ON = set(inspect.signature(simulate).parameters) - {"model", "parameters", "light"}


@dataclass(frozen=True, eq=False)
class Analysis:
    """What an analysis returns.

    Attributes:
        table: A row for each thing that was simulated.
        summary: The figures that sum it up.
    """

    table: pd.DataFrame
    summary: dict[str, Any]
    _draw: Callable[["Analysis"], "Figure"] = field(repr=False)

    def plot(self) -> "Figure":
        """Draw the table."""
        return self._draw(self)

    def _repr_html_(self) -> str:
        return self.table.to_html(max_rows=20, index=False)


def passed_on(arguments: Mapping[str, Any], own: Iterable[str] = ()) -> dict[str, Any]:
    """Of an analysis's `locals()`, the keywords for `simulate`. `own` are those that mean something else to it."""
    return {name: arguments[name] for name in _PASSED_ON.intersection(arguments).difference(own)}


class Recording(NamedTuple):
    """A simulation with its trajectories."""

    outcome: Simulation
    states: Bool[np.ndarray, "set time gene"]
    step: float  # hours


@dataclass(frozen=True)
class ClockSets:
    """The parameter sets under study, by label, and how to simulate them."""

    circuit: Circuit
    sets: dict[str, Parameters]
    options: dict[str, Any]  # keywords of `simulate`

    @classmethod
    def of(cls, model: Model, parameters: ParameterSets, options: dict[str, Any]) -> "ClockSets":
        """Each set is labelled by its name, or else its gates."""
        circuit = load_model(model)
        given = list(parameters) if isinstance(parameters, Iterable) and not isinstance(parameters, str) else []
        given = given or [parameters]
        if not all(isinstance(each, str | Parameters) for each in given):
            raise InputError(
                "Give `parameters` as the name of a set, a `Configuration` such as `result.best_clock`, or a list "
                f"of those. The sets of {circuit.name} are: {', '.join(circuit.parameters) or 'none'}."
            )
        chosen: list[Any] = given
        names = [each if isinstance(each, str) else each.gates for each in chosen]
        labels = [f"{name} #{place}" if names.count(name) > 1 else name for place, name in enumerate(names, 1)]
        sets = {label: named_parameters(circuit, each) for label, each in zip(labels, chosen, strict=True)}
        return cls(circuit, sets, options)

    def simulate(self, light: str, **changes: Any) -> Simulation:
        sets = list(self.sets.values())
        outcome = simulate(self.circuit, sets, light=light, progress=False, **(self.options | changes))
        if outcome.status.shape != (len(sets),):
            raise InputError("An analysis takes one value of each gate and delay. Pass a list of parameter sets.")
        return outcome

    def record(self, light: str, **changes: Any) -> Recording:
        outcome = self.simulate(light, trajectories=True, **changes)
        if outcome.states is None or outcome.times.size < 2:
            raise InputError("The simulation must last more than one step. Shorten the step.")
        return Recording(outcome, np.asarray(outcome.states), float(outcome.times[1]))


class Subjects(NamedTuple):
    """What an analysis is of: Boolean clocks, an ODE model, or both side by side."""

    clocks: ClockSets | None
    ode: OdeModel | None


def subjects(analysis: Callable[..., Analysis], arguments: Mapping[str, Any], own: Iterable[str] = ()) -> Subjects:
    """From the `locals()` of an analysis. `own` are keywords of `simulate` that mean something else to it."""
    model, ode, options = arguments["model"], arguments["ode"], passed_on(arguments, own)
    if isinstance(model, OdeModel) and ode is None:
        model, ode = None, model
    if isinstance(model, OdeModel):
        raise InputError("Two ODE models were given. Analyse each alone, or give a Boolean model first.")
    if model is None and ode is None:
        raise InputError("Give a Boolean model with its parameters, an ODE model as `ode`, or both.")
    if ode is not None and options.get("overexpress"):
        raise InputError("An ODE model cannot hold a gene ON here. Leave out `ode` or `overexpress`, or use `mutants`.")
    if model is None:
        defaults = inspect.signature(analysis).parameters
        for name in sorted({"parameters", *options} - {"knockout"}):
            if repr(arguments[name]) != repr(defaults[name].default):
                warnings.warn(f"`{name}` has no effect without a Boolean model.", stacklevel=3)
    return Subjects(
        None if model is None else ClockSets.of(model, arguments["parameters"], options),
        None if ode is None else load(ode).knockout(*as_list(options.get("knockout"))),
    )


def table_of(rows: Sequence[Sequence[object]], *columns: str) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=pd.Index(columns))


def cycle_spec(day: float, photoperiod: float) -> str:
    return f"LD{photoperiod:.10g}:{day - photoperiod:.10g}"


def switch_offs(cycle: Bool[np.ndarray, "time"]) -> Int[np.ndarray, "switch"]:
    """The steps of one whole cycle at which a gene has just turned OFF."""
    return np.flatnonzero(np.roll(cycle, 1) & ~cycle)


def span_around(values: Sequence[float], holds: Sequence[bool], centre: float) -> tuple[float, float] | None:
    """The unbroken run of rising `values` that holds, around the one nearest to `centre`."""
    low = high = int(np.abs(np.array(values) - centre).argmin())
    if not holds[low]:
        return None
    while low > 0 and holds[low - 1]:
        low -= 1
    while high + 1 < len(values) and holds[high + 1]:
        high += 1
    return float(values[low]), float(values[high])
