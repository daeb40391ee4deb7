"""`simulate`: the dynamics of many candidates at once."""

import warnings
from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _report
from .._boolean.batch.arguments import Gates, ParameterSets, Values, check_flags, check_number
from .._boolean.batch.candidates import make_candidates
from .._boolean.batch.evaluate import SimulationSetup, costs_of, simulate_candidates, steps_in
from .._boolean.dynamics import HORIZON_HOURS
from .._core.circuit import clamps
from .._core.light import Light, check_step
from .._core.record import Record
from .._errors import InputError
from .._io.model_file import Model, load_model
from .inputs import Data, open_problem

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Simulation:
    """What each candidate settles into. The arrays have the shape of the batch; hours are NaN where they do not apply.

    Attributes:
        genes: The names along the last axis of `states`.
        light: The regime.
        times: The hours along the time axis of `states`.
        status: `Status` codes.
        period: The least period, in hours.
        transient: The hours from the start until the trajectory is periodic or steady.
        entrained: Whether the period is exactly that of the light cycle.
        cost: The closed-loop cost, if data were given.
        states: `[..., time, gene]`, if trajectories were kept; all OFF where undefined.
    """

    genes: tuple[str, ...]
    light: Light
    times: np.ndarray
    status: np.ndarray
    period: np.ndarray
    transient: np.ndarray
    entrained: np.ndarray
    cost: np.ndarray | None
    states: np.ndarray | None

    def _single(self) -> np.ndarray:
        if self.states is None or self.status.size != 1:
            raise InputError("This needs the trajectory of a single candidate. Simulate one, or index `states`.")
        return np.asarray(self.states).reshape(self.times.size, -1)

    def to_frame(self) -> "pd.DataFrame":
        """The trajectory of a single candidate."""
        import pandas as pd

        return pd.DataFrame({"time": self.times} | dict(zip(self.genes, self._single().T.astype(int), strict=True)))

    def plot(self, hours: float = 120) -> "Figure":
        """The start of a single candidate's trajectory.

        Args:
            hours: How much to draw.
        """
        check_number(hours, "hours")
        shown = self.times < self.times[0] + hours
        return _report.trajectory_plot(self.genes, self.light, self.times[shown], self._single()[shown])


def _refuse_data_options(**options: object) -> None:
    if given := sorted(
        name for name, value in options.items() if value is not None and (not isinstance(value, Sized) or len(value))
    ):
        raise InputError(f"{', '.join(given)} cannot be used here. Without data, the options are light and step.")


def _regime(light: str | Sequence[str], dawn: float, has_data: bool) -> Light:
    """The light to simulate under. A list has a regime for each record, and the first of them serves."""
    check_number(dawn, "dawn")
    lights = list(light) if isinstance(light, list | tuple | np.ndarray) and len(light) else [light]
    if len(lights) > 1 and not has_data:
        warnings.warn(f"A simulation has one light regime, so only {lights[0]} is used.", stacklevel=3)
    regime = Light.parse(lights[0], dawn)  # type: ignore[arg-type]
    if dawn and regime.dawn != dawn:
        warnings.warn(f"The regime {regime} has a dawn of its own, so `dawn` has no effect.", stacklevel=3)
    elif dawn and not (regime.spells[0].cyclic or has_data):
        warnings.warn(f"{regime} does not start with a light cycle, so `dawn` has no effect.", stacklevel=3)
    return regime


def simulate(
    model: Model,
    parameters: ParameterSets | None = None,
    *,
    gates: Gates = None,
    delays: Values = None,
    thresholds: Values = None,
    grid: bool = False,
    hours: float = HORIZON_HOURS,
    dawn: float = 0.0,
    history: Any = "off",
    knockout: Sequence[str] | str = (),
    overexpress: Sequence[str] | str = (),
    data: Data = None,
    trajectories: bool | None = None,
    memory: float | None = None,
    progress: bool = True,
    on_device: bool = False,
    light: str | Sequence[str] | None = None,
    columns: Mapping[str, str] | None = None,
    step: float | None = None,
    period: float | str | None = None,
    max_delay: float | None = None,
    cost: str | None = None,
    unmeasured: Sequence[str] = (),
) -> Simulation:
    """Feed the rules their own output from time 0, and describe what each candidate settles into.

    Args:
        model: A built-in name, a model file or a `Circuit`.
        parameters: As for `score`.
        gates: As for `score`.
        delays: As for `score`.
        thresholds: With data, as for `score`.
        grid: As for `score`.
        hours: How long to simulate.
        dawn: The time of a dawn.
        history: What came before time 0: `off`, `on`, one state per gene, an array `[time, gene]`, or
            `data` for the start of the free-running record.
        knockout: Genes held OFF, in the history too.
        overexpress: Genes held ON, in the history too.
        data: Records to take the closed-loop cost against, each under its own light and genotype.
        trajectories: Keep the states. By default they are kept for a single candidate only.
        memory: As for `score`.
        progress: As for `score`.
        on_device: Leave the results on the device, as JAX arrays.
        light: By default the model's free run. It also serves data that have no regime of their own.
        step: Hours per step: by default that of the data, or else 0.5.
        columns: With data, as for `fit`.
        period: With data, as for `fit`.
        max_delay: With data, as for `fit`.
        cost: With data, as for `fit`.
        unmeasured: With data, as for `fit`.
    """
    check_flags(grid=grid, trajectories=trajectories, progress=progress, on_device=on_device)
    circuit = load_model(model)
    problem = None
    if data is not None:
        sources = data if isinstance(data, list | tuple) else [data]
        have_own_light = all(isinstance(source, Record) and source.light for source in sources)
        problem = open_problem(
            circuit,
            data,
            light=None if have_own_light else light,
            columns=columns,
            step=step,
            period=period,
            max_delay=max_delay,
            cost=cost or "correlation",
            unmeasured=unmeasured,
        )
        step = problem.step
    else:
        _refuse_data_options(columns=columns, period=period, max_delay=max_delay, cost=cost, unmeasured=unmeasured)
        if thresholds is not None and not (isinstance(thresholds, Mapping) and not thresholds):
            warnings.warn("Thresholds turn data into bits, so without data they have no effect.", stacklevel=2)
    regime = _regime(circuit.free_run if light is None else light, dawn, has_data=data is not None)
    step = 0.5 if step is None else step
    check_number(step, "step")
    check_step(step, regime.days)
    times = np.round(step * np.arange(steps_in(hours, step)), 9)
    protocol = SimulationSetup(regime, step, hours, history, clamps(circuit, knockout, overexpress))
    candidates = make_candidates(circuit, step, problem, parameters, gates, delays, thresholds, grid)
    keep = candidates.size == 1 if trajectories is None else trajectories
    endings = simulate_candidates(circuit, problem, candidates, protocol, keep, memory, progress, on_device)
    costs = None if problem is None else costs_of(problem, candidates, True, memory, progress, on_device)
    return Simulation(
        circuit.genes,
        regime,
        times,
        endings.status,
        endings.period,
        endings.transient,
        endings.entrained,
        costs,
        endings.states,
    )
