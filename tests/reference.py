"""The method in plain, slow Python. It shares only the parsed circuit with the package."""

import itertools
import math

import numpy as np

import gpuclock as gc


def light_on(spec, pulse, hour):
    if spec in ("DD", "LL"):
        return spec == "LL"
    on, off = map(float, spec[2:].split(":"))
    return round(hour, 6) % (on + off) < (on if pulse is None else pulse)


def rule(circuit, gene, gates, delays, signal, spec, hour):
    """`signal(source, delay)` is a regulator's delayed value. None if nothing drives the gene."""
    value = None
    joins = iter(circuit.joins.get(gene, ()))
    for edge, delay in zip(circuit.edges, delays, strict=False):
        if edge.target == gene:
            x = bool(signal(edge.source, delay)) != (gates[edge.gate] == "1")
            value = x if value is None else (value and x) if gates[next(joins)] == "1" else (value or x)
    pairs = zip(circuit.lights, delays[len(circuit.edges) :], strict=True)
    lit = [light_on(spec, light.pulse, hour - delay) for light, delay in pairs if light.target == gene]
    if not lit:
        return value
    if value is None:
        return any(lit)
    return (value and any(lit)) if circuit.free_run == "LL" else (value or any(lit))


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
        return sum(self.gene_cost(gene, gates, delays, thresholds) for gene in self.scored) / len(self.scored)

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
        return np.mean([bit_cost(self.kind, *pair) for pair in pairs.values()])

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
        if abs(found * step - period) > 0.2 * period + 1e-9 or not all(
            0 < free[-found:, g].mean() < 1 for g in regulated
        ):
            return False
        if all(r[2] in ("DD", "LL") for r in self.records):
            return True
        return ending(simulate(c, gates, delays, "LD12:12", step, steps, free), round(48 / step))[0] * step == 24

    def all_costs(self, gates, delay_grids, levels, period):
        """Every candidate of one configuration, with an axis per delay and per gene. Infinite past a bound."""
        c = self.circuit
        links = c.edges + c.lights
        grids = [*delay_grids, *([0.5] if gene in self.relays else levels for gene in c.genes)]
        total = np.zeros([len(grid) for grid in grids])
        for gene in self.scored:
            own = [j for j, link in enumerate(links) if link.target == gene]
            edges = [links[j] for j in own if j < len(c.edges)]
            used = {gene} | {self.relays.get(edge.source, edge.source) for edge in edges}
            axes = own + [len(links) + g for g, name in enumerate(c.genes) if name in used]
            key = gene, tuple(gates[g] for g in [e.gate for e in edges] + list(c.joins.get(gene, ())))
            if key not in self.memo:
                some = [grid if a in axes else grid[:1] for a, grid in enumerate(grids)]
                costs = [
                    self.gene_cost(
                        gene, gates, point[: len(links)], dict(zip(c.genes, point[len(links) :], strict=True))
                    )
                    for point in itertools.product(*some)
                ]
                self.memo[key] = np.reshape(costs, [len(grid) for grid in some])
            total = total + self.memo[key] / len(self.scored)
        mesh = np.meshgrid(*grids, indexing="ij", sparse=True)
        for cycle in cycles(c):
            total = np.where(sum(mesh[e] for e in cycle) > period + 1e-9, np.inf, total)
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
