"""The method in plain, slow Python. It shares only the parsed circuit with the package.

Everywhere here, `delays` is a list of hours in the order tau1, tau2, ..., in which a shared delay stands once.
"""

import functools
import itertools
import math

import numpy as np

import gpuclock as gc


def light_on(spec, pulse, hour):
    if spec in ("DD", "LL"):
        return spec == "LL"
    parts = [float(part) for part in spec[2:].split(":")]
    return any(
        round(hour - sum(parts[:i]), 6) % sum(parts) < (parts[i] if pulse is None else pulse)
        for i in range(0, len(parts), 2)
    )


def input_on(spec, light, hour):
    return light_on(spec, light.pulse, hour) and not (light.acute and spec == "LL")


@functools.cache
def delay_places(circuit):
    """For each edge, and then each light input, its place in a list of delays."""
    labels = [edge.share or e for e, edge in enumerate(circuit.edges)]
    labels += [("light", k) for k in range(len(circuit.lights))]
    distinct = list(dict.fromkeys(labels))
    return [distinct.index(label) for label in labels]


def is_kept(edge, gates):
    return edge.keep is None or gates[edge.keep] == "1"


def own_gates(circuit, gene):
    edges = [edge for edge in circuit.edges if edge.target == gene]
    keeps = [edge.keep for edge in edges if edge.keep is not None]
    return sorted([edge.gate for edge in edges] + list(circuit.joins.get(gene, ())) + keeps)


def tree_value(term, values, digits):
    """`values` has None for a dropped regulator, and `digits` are the gene's logic gates."""
    if not hasattr(term, "parts"):
        return None if values[term.position] is None else values[term.position] != term.negated
    parts = [value for part in term.parts if (value := tree_value(part, values, digits)) is not None]
    needed = term.least + len("".join(digits[g] for g in term.gates).split("0")[0])
    return sum(parts) >= min(needed, len(parts)) if parts else None


def combine(circuit, gene, gates, values):
    """A gene's signed regulators as one value; None if there is none."""
    digits = [gates[g] for g in circuit.joins.get(gene, ())]
    if gene in circuit.trees:
        return tree_value(circuit.trees[gene], values, digits)
    value = None
    for x, digit in zip(values, ["0", *digits], strict=False):
        if x is not None:
            value = x if value is None else (value and x) if digit == "1" else (value or x)
    return value


def rule(circuit, gene, gates, delays, signal, spec, hour):
    """`signal(source, delay)` is a regulator's delayed value. None if nothing drives the gene."""
    hours = [delays[place] for place in delay_places(circuit)]
    values = [
        bool(signal(edge.source, delay)) != (gates[edge.gate] == "1") if is_kept(edge, gates) else None
        for edge, delay in zip(circuit.edges, hours, strict=False)
        if edge.target == gene
    ]
    value = combine(circuit, gene, gates, values)
    pairs = zip(circuit.lights, hours[len(circuit.edges) :], strict=True)
    lit = [input_on(spec, light, hour - delay) for light, delay in pairs if light.target == gene]
    if any(light.acute for light in circuit.lights if light.target == gene):
        return bool(value) or any(lit)
    if not lit:
        return bool(value) if values else None
    if value is None:
        return any(lit)
    return (value and any(lit)) if circuit.free_run == "LL" else (value or any(lit))


def meaning(circuit, gene, gates):
    """Which of a gene's edges are kept, and its truth table."""
    edges = [edge for edge in circuit.edges if edge.target == gene]
    table = []
    for row in itertools.product([False, True], repeat=len(edges)):
        signed = [x != (gates[e.gate] == "1") if is_kept(e, gates) else None for e, x in zip(edges, row, strict=True)]
        table.append(combine(circuit, gene, gates, signed))
    return tuple(is_kept(edge, gates) for edge in edges), tuple(table)


def configurations(circuit, pattern=None):
    """One string of gates for each meaning, the lowest that has it, in rising order."""
    pattern, per_gene = pattern or circuit.pattern, []
    for gene in circuit.genes:
        own, first = own_gates(circuit, gene), {}
        for digits in itertools.product(*(pattern[g].replace("x", "01") for g in own)):
            gates = dict(zip(own, digits, strict=True))
            first.setdefault(meaning(circuit, gene, gates), gates)
        per_gene.append(list(first.values()))
    merged = ({g: digit for gates in choice for g, digit in gates.items()} for choice in itertools.product(*per_gene))
    return sorted("".join(gates[g] for g in range(len(pattern))) for gates in merged)


def charge(circuit, gates):
    """What the optional edges add to the sum of the genes' costs."""
    return circuit.charge * sum(gates[edge.keep] == "1" for edge in circuit.edges if edge.keep is not None)


def delay_grids(circuit, step, longest, light_delays=None):
    """Per delay, the hours that the search tries. `light_delays` are those of a light that the file leaves free."""
    grids = {}
    for link, place in zip(circuit.edges + circuit.lights, delay_places(circuit), strict=True):
        if link in circuit.edges:
            most = longest if link.max_delay is None else min(longest, link.max_delay)
            grids[place] = [h for h in grids.get(place, np.arange(0, 1000, step)) if link.min_delay <= h <= most]
        elif link.max_delay is None:
            grids[place] = list(np.arange(0, 24, step) if light_delays is None else light_delays)
        else:
            grids[place] = list(np.arange(link.min_delay, link.max_delay + 1e-9, step))
    return list(grids.values())


class Undefined(Exception):
    pass


def simulate(circuit, gates, delays, spec, step, steps, history, start=0.0, held=None, inputs=None):
    """`history` is [time, gene]; its first row stands for all earlier times."""
    rows = [dict(zip(circuit.genes, map(bool, row), strict=True)) for row in history]
    for k in range(steps):
        now = dict(held or {})

        def value(gene, waiting=(), now=now, k=k):
            if gene in waiting:
                raise Undefined
            if gene not in now:

                def signal(source, delay):
                    back = round(delay / step)
                    return rows[max(len(rows) - back, 0)][source] if back else value(source, (*waiting, gene))

                out = rule(circuit, gene, gates, delays, signal, spec, start + k * step)
                given = rows[-1][gene] if inputs is None else inputs[k][circuit.genes.index(gene)]
                now[gene] = given if out is None else out
            return now[gene]

        rows.append({gene: value(gene) for gene in circuit.genes})
    return np.array([[row[gene] for gene in circuit.genes] for row in rows[len(history) :]], bool)


def ending(states, longest):
    """The least period in steps and the transient, by brute force; (0, 0) if there is none."""
    for period in range(1, longest + 1):
        if (states[-2 * longest :] == states[-2 * longest - period : -period]).all():
            differs = np.flatnonzero((states[period:] != states[:-period]).any(1))
            return period, differs[-1] + 1 if differs.size else 0
    return 0, 0


def looks_daily(cycle):
    """Over one period [time, gene], every gene switches ON one to three times, and some gene just once."""
    rises = [sum(now and not before for before, now in zip(np.roll(g, 1), g, strict=True)) for g in cycle.T]
    return all(1 <= count <= 3 for count in rises) and 1 in rises


def bit_cost(kind, observed, predicted):
    if kind == "mismatch":
        return sum(a != b for a, b in zip(observed, predicted, strict=True)) / len(observed)
    if len(set(observed)) < 2 or len(set(predicted)) < 2:
        return 0.5
    return (1 - np.corrcoef(observed, predicted)[0, 1]) / 2


class Problem:
    """`records` are (times, {gene: values}, light, {gene: clamp}), already on the grid."""

    def __init__(self, circuit, records, step, history, kind, relays=()):
        self.circuit, self.records, self.step, self.history, self.kind = circuit, records, step, history, kind
        self.relays = {e.target: e.source for e in circuit.edges if e.target in relays}
        driven = {link.target for link in circuit.edges + circuit.lights}
        self.scored = [gene for gene in circuit.genes if gene in driven and gene not in relays]
        self.memo = {}

    def bits(self, record, gene, thresholds):
        times, values, _, held = record
        if gene in held:
            return [held[gene]] * len(times)
        if gene in self.relays:
            return self.bits(record, self.relays[gene], thresholds)
        low, high = min(values[gene]), max(values[gene])
        return [(x - low) / (high - low) >= thresholds[gene] - 1e-9 for x in values[gene]]

    def gene_cost(self, gene, gates, delays, thresholds):
        observed, predicted = [], []
        for record in self.records:
            if gene not in record[3]:
                bits = {g: self.bits(record, g, thresholds) for g in self.circuit.genes}
                for t in range(self.history, len(record[0])):

                    def signal(source, delay, t=t, bits=bits):
                        return bits[source][t - round(delay / self.step)]

                    observed.append(bits[gene][t])
                    predicted.append(rule(self.circuit, gene, gates, delays, signal, record[2], record[0][t]))
        return bit_cost(self.kind, observed, predicted)

    def cost(self, gates, delays, thresholds):
        costs = [self.gene_cost(gene, gates, delays, thresholds) for gene in self.scored]
        return (sum(costs) + charge(self.circuit, gates)) / len(self.scored)

    def closed_loop(self, gates, delays, thresholds):
        pairs = {gene: ([], []) for gene in self.scored}
        for record in self.records:
            times, _, spec, held = record
            bits = np.array([self.bits(record, gene, thresholds) for gene in self.circuit.genes]).T
            w = self.history
            try:
                run = simulate(
                    self.circuit, gates, delays, spec, self.step, len(times) - w, bits[:w], times[w], held, bits[w:]
                )
            except Undefined:
                return math.nan
            for g, gene in enumerate(self.circuit.genes):
                if gene in pairs and gene not in held:
                    pairs[gene][0].extend(bits[w:, g])
                    pairs[gene][1].extend(run[:, g])
        costs = [bit_cost(self.kind, *pair) for pair in pairs.values()]
        return (sum(costs) + charge(self.circuit, gates)) / len(self.scored)

    def viable(self, gates, delays, thresholds, period):
        c, step = self.circuit, self.step
        record = next((r for r in self.records if r[2] == c.free_run and not r[3]), self.records[0])
        start = np.array([self.bits(record, gene, thresholds) for gene in c.genes]).T[: self.history]
        steps = round(960 / step)
        try:
            free = simulate(c, gates, delays, c.free_run, step, steps, start)
        except Undefined:
            return False
        found = ending(free, round(1.5 * period / step))[0]
        regulated = [g for g, gene in enumerate(c.genes) if any(e.target == gene for e in c.edges)]
        if abs(found * step - period) > 0.2 * period + 1e-9 or not looks_daily(free[-found:, regulated]):
            return False
        if all(r[2] in ("DD", "LL") for r in self.records):
            return True
        moved = simulate(c, gates, delays, "LD12:12", step, steps, free)
        found = ending(moved, round(48 / step))[0]
        return found * step == 24 and looks_daily(moved[-found:, regulated])

    def all_costs(self, gates, delay_grids, levels, period):
        """Every candidate of one configuration, with an axis per delay and per gene. Infinite past a bound."""
        c, delays = self.circuit, len(delay_grids)
        links, places = c.edges + c.lights, delay_places(c)
        grids = [*delay_grids, *([0.5] if gene in self.relays else levels for gene in c.genes)]
        total = np.full([len(grid) for grid in grids], charge(c, gates) / len(self.scored))
        for gene in self.scored:
            used = {gene} | {self.relays.get(edge.source, edge.source) for edge in c.edges if edge.target == gene}
            axes = [place for place, link in zip(places, links, strict=True) if link.target == gene]
            axes += [delays + g for g, name in enumerate(c.genes) if name in used]
            key = gene, tuple(gates[g] for g in own_gates(c, gene))
            if key not in self.memo:
                some = [grid if a in axes else grid[:1] for a, grid in enumerate(grids)]
                costs = [
                    self.gene_cost(gene, gates, point[:delays], dict(zip(c.genes, point[delays:], strict=True)))
                    for point in itertools.product(*some)
                ]
                self.memo[key] = np.reshape(costs, [len(grid) for grid in some])
            total = total + self.memo[key] / len(self.scored)
        mesh = np.meshgrid(*grids, indexing="ij", sparse=True)
        for cycle in cycles(c):
            total = np.where(sum(mesh[places[e]] for e in cycle) > period + 1e-9, np.inf, total)
        return total, grids


def cycles(circuit):
    index = {(e.source, e.target): j for j, e in enumerate(circuit.edges)}
    for size in range(1, len(circuit.genes) + 1):
        for loop in itertools.permutations(circuit.genes, size):
            links = list(zip(loop, loop[1:] + loop[:1], strict=True))
            if loop[0] == min(loop) and all(link in index for link in links):
                yield [index[link] for link in links]


def write_circuit(path, edges, lights="", free_run="DD", period=24, extra=""):
    """`edges` is like "AB BA CC"; `lights` lists the genes that have a light input, a second one being a pulse."""
    genes = sorted(set(edges.replace(" ", "") + lights))
    lines = [f'free_run = "{free_run}"', f"period = {period}", f"genes = {genes}", "edges = ["]
    lines += [f'{{ from = "{a}", to = "{b}"{", delay = [4, 24]" * (a == b)} }},' for a, b in edges.split()]
    lines += ["]", "lights = ["]
    lines += [f'{{ to = "{g}"{", pulse = 5, delay = 1.5" * (g in lights[:k])} }},' for k, g in enumerate(lights)]
    path.write_text("\n".join([*lines, "]", extra]))
    return gc.load_model(path)


def random_records(circuit, rng, step, samples, specs, mutants=(), relays=()):
    """The same noisy rhythms, for the reference and for the package."""
    plain, records = [], []
    phases = {gene: rng.uniform(0, 24) for gene in circuit.genes if gene not in relays}
    for spec, held in [(spec, {}) for spec in specs] + [(specs[0], held) for held in mutants]:
        times = rng.integers(0, 5) * step + step * np.arange(samples + rng.integers(0, 9))
        values = {g: np.cos((times - p) * np.pi / 12) + rng.normal(0, 0.5, times.size) for g, p in phases.items()}
        plain.append((times, values, spec, held))
        off, on = ([g for g, v in held.items() if v == state] for state in (False, True))
        records.append(gc.read({"time": times, **values}, spec, knockout=off, overexpress=on, max_gap=24))
    return plain, records
