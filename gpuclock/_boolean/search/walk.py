"""The backward pass of the exact search: list each configuration's cheapest candidates, in order.

Choices are made from the root of the plan down: at each merge its closed thresholds, then how to split its state,
then the delays of the genes that join there. The light delays come last. The tables give the exact best completion
of every partial choice, so a `Beam` of width K keeps precisely the K best candidates, and width 1 is the optimum.
Among equals the earlier option wins: the lower threshold, then the shorter delay.
"""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.bits import Batch
from ..kernels.cost import INFEASIBLE
from ..problem import Problem
from .beam import Beam, Position
from .genes import GeneTables, light_costs, tables_for
from .parts import Gene, Merge
from .plan import Plan
from .solve import Tables


class Listing(NamedTuple):
    """Candidates, sorted by group and then by cost."""

    group: np.ndarray  # the position of each one's configuration among those asked for
    costs: np.ndarray
    batch: Batch


class Walker:
    """Reads candidates out of solved tables."""

    def __init__(self, problem: Problem, plan: Plan, tables: Tables) -> None:
        self.problem, self.root, self.tables = problem, plan.root, tables
        self.optima = tables[plan.root].least.reshape(-1)  # per configuration

    def optimal(self) -> Listing:
        """The best candidate of every configuration."""
        return self.best(np.arange(self.optima.size), 1)

    def best(self, configurations: np.ndarray, width: int) -> Listing:
        """The `width` best candidates of each configuration, or as many as it has."""
        wiring = self.problem.wiring
        beam = Beam.start(self.problem.circuit, self.optima[configurations], width)
        beam.positions[self.root] = Position(setting=configurations, state=np.zeros_like(configurations))
        self._descend(beam, self.root)
        for gene in wiring.predicted:
            self._choose_lights(beam, gene)
        return Listing(beam.group, beam.cost, beam.batch(wiring.carriers))

    def _descend(self, beam: Beam, merge: Merge) -> None:
        self._choose_thresholds(beam, merge)
        self._finish(beam, merge)
        for child in merge.children:
            if isinstance(child, Merge):
                self._descend(beam, child)

    def _choose_thresholds(self, beam: Beam, merge: Merge) -> None:
        if not merge.closed:
            return
        position = beam.positions[merge]

        def costs(entries: np.ndarray) -> np.ndarray:
            thresholds = beam.thresholds[:, entries]
            return self.tables[merge].over_closed(position.state[entries], position.setting[entries], thresholds)

        shape = [self.problem.thresholds[gene].size for gene in merge.closed]
        choice = beam.branch(math.prod(shape), costs)
        beam.thresholds[list(merge.closed)] = np.unravel_index(choice, shape)

    def _finish(self, beam: Beam, merge: Merge) -> None:
        """Hand a merge's setting and state on to its children, and settle those that are genes."""
        genes = tables_for(self.problem, merge)
        settings = np.unravel_index(beam.positions[merge].setting, [child.settings for child in merge.children])
        for child, setting in zip(merge.children, settings, strict=True):
            beam.positions[child] = Position(setting, state=np.zeros_like(setting))
        self._choose_split(beam, merge, genes)
        del beam.positions[merge]
        for tables in genes.values():
            self._choose_delays(beam, tables)

    def _choose_split(self, beam: Beam, merge: Merge, genes: dict[Gene, GeneTables]) -> None:
        routes, position = self.tables[merge].routes, beam.positions[merge]

        def costs(entries: np.ndarray) -> np.ndarray:
            state, thresholds = position.state[entries], beam.thresholds[:, entries]
            total = np.where(routes.allowed.T[state], np.int32(0), np.int32(INFEASIBLE))
            for child, cells in zip(merge.children, routes.cells, strict=True):
                setting, child_states = beam.positions[child].setting[entries], cells.T[state]
                if isinstance(child, Gene):
                    total += genes[child].read(setting, thresholds, child_states)
                else:
                    open_thresholds = thresholds[list(child.open), :, None]
                    total += self.tables[child].least[child_states, setting[:, None], *open_thresholds]
                np.minimum(total, INFEASIBLE, out=total)
            return total

        most_entries = min((tables.capacity for tables in genes.values()), default=beam.group.size)
        split = beam.branch(len(routes.allowed), costs, most_entries)
        for child, cells in zip(merge.children, routes.cells, strict=True):
            beam.positions[child].state = cells[split, position.state]

    def _choose_delays(self, beam: Beam, tables: GeneTables) -> None:
        for axis, is_budget in enumerate(tables.spec.budgets):
            if is_budget:
                self._spend_budget(beam, tables, axis)
        spec, wiring = tables.spec, self.problem.wiring
        position = beam.positions.pop(tables.part)
        for edge, steps, axis in zip(wiring.rules[spec.gene].edges, spec.delays, spec.axes, strict=True):
            beam.delays[edge] = np.array(steps)[np.unravel_index(position.state, spec.shape)[axis]]
        beam.gates[list(wiring.gates_of(spec.gene))] = tables.gates[:, position.setting]

    def _spend_budget(self, beam: Beam, tables: GeneTables, axis: int) -> None:
        """On one axis of a gene's state, replace the budget by a delay within it."""
        position, shape = beam.positions[tables.part], tables.spec.shape
        options, stride = np.arange(shape[axis]), math.prod(shape[axis + 1 :])

        def budget(state: np.ndarray) -> np.ndarray:
            return state // stride % options.size

        def moved(state: np.ndarray, option: np.ndarray) -> np.ndarray:
            return state + (option - budget(state)) * stride

        def costs(entries: np.ndarray) -> np.ndarray:
            state, setting = position.state[entries, None], position.setting[entries]
            values = tables.read(setting, beam.thresholds[:, entries], moved(state, options), chosen_axes=axis + 1)
            return np.where(options <= budget(state), values, INFEASIBLE)

        choice = beam.branch(options.size, costs, tables.capacity)
        position.state = moved(position.state, choice)

    def _choose_lights(self, beam: Beam, gene: int) -> None:
        """The tables have the light delays minimised out, so their options are counted afresh."""
        lights = self.problem.wiring.rules[gene].lights
        shape = [self.problem.light_delays[light].size for light in lights]
        if math.prod(shape) == 1:
            return

        def costs(entries: np.ndarray) -> np.ndarray:
            gates, delays = beam.gates[:, entries], beam.delays[:, entries]
            return light_costs(self.problem, gene, gates, delays, beam.thresholds[:, entries])

        choice = beam.branch(math.prod(shape), costs)
        beam.lights[list(lights)] = np.unravel_index(choice, shape)
