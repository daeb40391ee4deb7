"""Treacherous layouts under headings that mean nothing to the reader. No wrong answer may come back in silence."""

import csv
import random
import warnings
from collections import Counter
from itertools import product

import numpy as np
import pytest

import gpuclock as gc

GENES = [["LHY", "TOC1", "PRR9"], ["Per2", "Bmal1", "Clock", "Dbp"], ["per", "tim", "ci", "sd"], ["frq", "wc1"]]
CUES = ["measurement", "Concentration", "reading", "dose", "cycle", "number"]  # known, but for something else


class Experiment:
    """Rhythms with a little noise over two days, and words that no language has."""

    def __init__(self, seed):
        self.draw = draw = random.Random(seed)
        self.genes = draw.choice(GENES)
        self.day = list(range(0, 24, draw.choice([2, 3, 4, 6])))
        self.times = self.day + [24 + time for time in self.day] * draw.randint(0, 1)
        self.digits = draw.choice([None, 2])
        self.values = self.rhythms()
        self.options = {}

    def rhythms(self):
        shapes = {gene: (self.draw.uniform(60, 900), self.draw.uniform(0, 24)) for gene in self.genes}
        return {
            (gene, time): round(size * 2 ** (np.cos((time - peak) * np.pi / 12) + self.draw.gauss(0, 0.1)), self.digits)
            for (gene, (size, peak)), time in product(shapes.items(), range(48))
        }

    def word(self):
        word = "".join(self.draw.choice("bkwzjv") + self.draw.choice("aeiou") for _ in range(self.draw.randint(3, 4)))
        return self.draw.choice([word, word.title()])

    def spread(self):
        return {cell: round(value * self.draw.uniform(0.03, 0.2), 2) for cell, value in self.values.items()}

    def down(self, values, names=None, write=str):
        header = [self.draw.choice(["time", "ZT"]), *(names or self.genes)]
        return [header, *([write(time), *(values[gene, time] for gene in self.genes)] for time in self.times)]

    def across(self, values, write="ZT{}".format):
        header = [self.draw.choice(["gene", "", self.word()]), *map(write, self.times)]
        return [header, *([gene, *(values[gene, time] for time in self.times)] for gene in self.genes)]

    def either_way(self, values, write="ZT{}".format):
        return self.across(values, write) if self.draw.random() < 0.5 else self.down(values, write=write)


def rival_columns(e):
    header = ["time", e.draw.choice(["gene", e.word()]), e.draw.choice([*CUES, e.word()]), e.word()]
    other = e.draw.choice([e.spread, e.rhythms])()
    rows = [[time, gene, e.values[gene, time], other[gene, time]] for gene, time in product(e.genes, e.times)]
    order = e.draw.sample(range(4), 4)
    return [[row[column] for column in order] for row in [header, *rows]]


def worked_out_cycles(e):
    forms = [
        ("-dCt", np.log2),
        ("ΔΔCt", lambda level: -np.log2(level)),
        ("2^-ΔΔCt", float),
        ("2-ddCq", float),
        ("40-Ct", lambda level: 8 + np.log2(level)),
        (f"{e.word()} dCt", np.log2),
        (f"dCt {e.word()}", np.log2),
    ]
    heading, convert = e.draw.choice(forms)
    values = {cell: convert(level) for cell, level in e.values.items()}
    if e.draw.random() < 0.5:
        return e.down(values, [f"{gene} {heading}" for gene in e.genes])
    return [["time", "gene", heading], *([time, gene, values[gene, time]] for gene, time in product(e.genes, e.times))]


def second_block(e):
    """Another experiment or a block of spreads, beneath or beside, with or without a word to say so."""
    if e.draw.random() < 0.5:
        other = {(gene, time): e.values[gene, (time + 10) % 48] for gene, time in e.values}
    else:
        other = e.spread()
    write = e.draw.choice([e.down, e.across])
    first, second = write(e.values), write(other)
    title = e.draw.choice(["", e.word()])
    if e.draw.random() < 0.5:
        return [*first, [title], *first[:1] * e.draw.randint(0, 1), *second[1:]]
    top = [e.draw.choice(["", e.word()]) if title else "", *[""] * (len(first[0]) - 2), title]
    return [["", *top]] * bool(title) + [left + right[1:] for left, right in zip(first, second, strict=True)]


def repeated_symbol(e):
    rows = e.across(e.values)
    other = e.across({(gene, time): 3 * e.values[gene, (time + 9) % 48] for gene, time in e.values})
    rows.insert(e.draw.randint(2, len(rows)), other[1])
    return rows


def days(e):
    e.times = e.day + [24 + time for time in e.day]
    labels = e.draw.choice(
        [(e.word(), e.word()), ("1", "2"), *([f"{stem}{n}" for n in (1, 2)] for stem in ["LL", e.word()])]
    )
    if e.draw.random() < 0.5:
        return e.either_way(e.values, lambda time: f"{labels[time // 24]}_ZT{time % 24}")
    header, *rows = e.down(e.values)
    heading = e.draw.choice(["Day", "Cycle", e.word()])
    return [[heading, *header], *([labels[int(row[0]) // 24], int(row[0]) % 24, *row[1:]] for row in rows)]


def late_start(e):
    start = e.draw.choice(e.day[1:])
    e.times = [start + time for time in e.times if start + time < 48]
    return e.either_way(e.values, lambda time: f"CT{time % 24}")


def times_of_day(e):
    e.times = e.day
    return e.either_way(e.values, e.draw.choice(["{:02}00", "{:02}00h", "{}00", "{}00h"]).format)


def first_sample_named(e):
    name = e.word()
    return e.either_way(e.values, lambda time: f"{time}h" if time else name)


LAYOUTS = [
    rival_columns,
    worked_out_cycles,
    second_block,
    repeated_symbol,
    days,
    late_start,
    times_of_day,
    first_sample_named,
]


def outcome(layout, seed, path):
    e = Experiment(seed)
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(layout(e))
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        try:
            record = gc.read(path, columns=e.genes)
        except gc.InputError:
            return "refused"
    expected = [[e.values[gene, time] for time in e.times] for gene in e.genes]
    if record.times.tolist() == e.times and np.allclose([record.values[gene] for gene in e.genes], expected):
        return "right"
    assert doubts, (seed, path.read_text()[:400], record.notes)
    return "warned"


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_experiment_comes_back_or_a_warning_or_a_refusal(layout, tmp_path):
    outcomes = Counter(outcome(layout, seed, tmp_path / "table.csv") for seed in range(100))
    assert outcomes["refused"] < 80


def test_true_replicates_draw_no_warning(tmp_path):
    """Stacked runs of one experiment, with nothing to mark them, and as noisy as expression usually is."""
    for seed in range(60):
        e = Experiment(seed)
        runs = [{cell: value * 2 ** e.draw.gauss(0, 0.25) for cell, value in e.values.items()} for _ in range(3)]
        rows = [["time", *e.genes], *(row for run in runs for row in e.down(run)[1:])]
        (tmp_path / "table.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
        assert not gc.read(tmp_path / "table.csv").warnings
