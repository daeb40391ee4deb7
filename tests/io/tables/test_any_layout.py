"""One known experiment, written in random layouts, comes back whole or is refused. Damage gives only `InputError`."""

import csv
import gzip
import io
import random
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import product
from typing import NamedTuple

import numpy as np
import openpyxl
import pytest
from conftest import DATA
from hypothesis import given, settings
from hypothesis import strategies as st

import gpuclock as gc

pytestmark = pytest.mark.filterwarnings("ignore::gpuclock.DataWarning")

GENES = [["LHY", "TOC1", "PRR9"], ["frq", "FRQ"], ["Per2", "Bmal1", "Cry1", "Dbp"], ["AT1G01060", "AT5G61380"], ["GI"]]
GROUPS = [["WT"], ["WT", "prr79"], ["Col-0", "toc1-2", "lhy"], ["liver", "kidney"], ["LL", "DD"], ["17C", "27C"]]
GROUP_HEADINGS = ["genotype", "Condition", "sample", "Group", "strain", "Behandlung", "batch2"]
START = datetime(2024, 2, 28)


class Cell(NamedTuple):
    group: str
    gene: str
    time: int
    replicate: int


class Experiment:
    """The measurements, and one random set of conventions for writing them."""

    def __init__(self, draw):
        self.draw = draw
        self.genes, self.groups = draw.choice(GENES), draw.choice(GROUPS)
        self.replicates = list(range(1, draw.choice([1, 2, 3]) + 1))
        step, start = draw.choice([2, 3, 4, 6]), draw.choice([0, 0, 2, 18])
        self.times = [start + step * i for i in range(draw.randint(4, 13))]
        cells = map(Cell._make, product(self.groups, self.genes, self.times, self.replicates))
        self.values = {cell: round(draw.uniform(50, 900), 2) for cell in cells}
        self.comma = draw.random() < 0.25
        self.sheet = None

    def number(self, value):
        return f"{value:.10g}".replace(".", "," if self.comma else ".")

    def value(self, *cell):
        return self.number(self.values[Cell(*cell)])

    def mean(self, group, gene, time):
        return np.mean([self.values[Cell(group, gene, time, replicate)] for replicate in self.replicates])

    def time_style(self):
        """A heading, and how to write an hour beneath it."""
        return self.draw.choice(
            [
                ("time", str),
                ("ZT", str),
                ("Hours in LL", str),
                ("Time (min)", lambda hour: str(60 * hour)),
                ("Time [s]", lambda hour: str(3600 * hour)),
                ("Zeit", lambda hour: f"{hour}:00:00"),
                ("Timepoint", lambda hour: f"CT{hour:02}"),
                ("time", lambda hour: str(START + timedelta(hours=hour))),
            ]
        )

    def namer(self):
        """How to name a sample. A name that says nothing goes into a sample sheet."""
        draw = self.draw
        if draw.random() < 0.2:
            samples = list(product(self.groups, self.times, self.replicates))
            numbers = draw.sample(range(1, 500), len(samples))
            stem = draw.choice(["S{}", "GSM77{}", "lib{}", "{}-A"])
            names = {sample: stem.format(number) for sample, number in zip(samples, numbers, strict=True)}
            heading, write = self.time_style()
            rows = [[name, write(time), group, replicate] for (group, time, replicate), name in names.items()]
            self.sheet = [["sample", heading, "genotype", "replicate"], *draw.sample(rows, len(rows))]
            return lambda *sample: names[sample]
        time_form = draw.choice(["ZT{}", "CT{:02}", "{}h", "zt{}", "T{}", "{}hr"])
        mark = draw.choice(["rep{}".format, "{}".format, "R{}".format, lambda n: "ABC"[n - 1]])
        between, suffix = draw.choice("___ .-"), draw.choice(["", "", ".bam"])
        order = draw.choice(["gtr", "gtr", "tgr", "grt"])

        def name(group, time, replicate):
            words = {"g": group, "t": time_form.format(time), "r": mark(replicate)}
            return between.join(words[part] for part in order) + suffix

        return name

    def maybe_shuffled(self, rows):
        return self.draw.sample(rows, len(rows)) if self.draw.random() < 0.2 else rows


def merged(labels):
    return [label if place == 0 or label != labels[place - 1] else "" for place, label in enumerate(labels)]


def named_columns(e):
    name, samples = e.namer(), e.maybe_shuffled(list(product(e.groups, e.times, e.replicates)))
    extra = e.draw.choice([[], [], ["Chr", "Length"]])
    header = [e.draw.choice(["gene", "", "ID", "Geneid"]), *extra, *(name(*sample) for sample in samples)]
    return [header] + [
        [gene, *["chr1", str(900 + n)][: len(extra)], *(e.value(g, gene, t, r) for g, t, r in samples)]
        for n, gene in enumerate(e.genes)
    ]


def named_rows(e):
    name, samples = e.namer(), e.maybe_shuffled(list(product(e.groups, e.times, e.replicates)))
    body = [[name(g, t, r), *(e.value(g, gene, t, r) for gene in e.genes)] for g, t, r in samples]
    return [[e.draw.choice(["sample", "", "File name"]), *e.genes], *body]


def fact_columns(e):
    heading, write = e.time_style()
    samples = e.maybe_shuffled(list(product(e.groups, e.times, e.replicates)))
    facts = [[e.draw.choice(GROUP_HEADINGS), heading, "rep"], *([g, write(t), str(r)] for g, t, r in samples)]
    order = e.draw.sample(range(3), 3) if e.draw.random() < 0.7 else [0, 1]
    values = [e.genes, *([e.value(g, gene, t, r) for gene in e.genes] for g, t, r in samples)]
    index = e.draw.random() < 0.3
    return [
        [str(n or "")] * index + [row[c] for c in order] + measured
        for n, (row, measured) in enumerate(zip(facts, values, strict=True))
    ]


def long_form(e):
    heading, write = e.time_style()
    header = [
        heading,
        e.draw.choice(GROUP_HEADINGS),
        e.draw.choice(["gene", "Target Name"]),
        "replicate",
        "value",
        "SD",
    ]
    rows = [[write(c.time), c.group, c.gene, str(c.replicate), e.value(*c), "7"] for c in e.values]
    order = e.draw.sample(range(5), 5) + [5] * e.draw.randint(0, 1)
    return [[row[c] for c in order] for row in [header, *e.maybe_shuffled(rows)]]


def header_rows(e):
    heading, write = e.time_style()
    summary = e.draw.random() < 0.3
    series = list(product(e.groups, e.genes, ["mean", "SD"] if summary else e.replicates))
    groups, genes, marks = ([str(part) for part in parts] for parts in zip(*series, strict=True))
    squeeze = e.draw.choice([merged, list])
    last = [["", *marks]] if summary or (e.replicates[1:] and e.draw.random() < 0.5) else []
    header = e.draw.choice(
        [
            [
                [e.draw.choice(["", "genotype"]), *squeeze(groups)],
                [heading, *(genes if len(e.genes) == 1 else squeeze(genes))],
            ],
            [[heading, *genes], ["genotype", *groups]],
            [[heading, *(f"{group} {gene}" for group, gene, _ in series)]],
            [[heading, *(f"{n}.[A{n}] {group}:{gene}" for n, (group, gene, _) in enumerate(series, 1))]],
        ]
    )

    def cell(group, gene, time, mark):
        return (
            "3"
            if mark == "SD"
            else e.number(e.mean(group, gene, time))
            if summary
            else e.value(group, gene, time, mark)
        )

    return header + last + [[write(t), *(cell(g, gene, t, mark) for g, gene, mark in series)] for t in e.times]


def fact_rows(e):
    heading, write = e.time_style()
    samples = list(product(e.groups, e.times, e.replicates))
    groups = e.draw.choice([merged, list])([group for group, _, _ in samples])
    header = [[e.draw.choice(["genotype", ""]), *groups], [heading, *(write(t) for _, t, _ in samples)]]
    body = [[gene, *(e.value(g, gene, t, r) for g, t, r in samples)] for gene in e.genes]
    return e.draw.sample(header, 2) + body


def label_columns(e):
    times = [e.draw.choice(["{}", "ZT{}", "{}h"]).format] * len(e.times)
    header = [e.draw.choice(GROUP_HEADINGS), "gene", *(form(t) for form, t in zip(times, e.times, strict=True))]
    series = product(e.groups, e.genes, e.replicates)
    return [header, *([g, gene, *(e.value(g, gene, t, r) for t in e.times)] for g, gene, r in series)]


def sections(e):
    heading, write = e.time_style()
    across = e.draw.random() < 0.5
    header = ["gene", *map(str, e.times)] if across else [heading, *e.genes]
    repeat = e.draw.random() < 0.5
    rows = [] if repeat else [header]
    for g in e.groups:
        rows += [[g], *[header] * repeat]
        if across:
            rows += [[gene, *(e.value(g, gene, t, r) for t in e.times)] for gene, r in product(e.genes, e.replicates)]
        else:
            rows += [
                [write(t), *(e.value(g, gene, t, r) for gene in e.genes)] for t, r in product(e.times, e.replicates)
            ]
    return rows


LAYOUTS = [named_columns, named_rows, fact_columns, long_form, header_rows, fact_rows, label_columns, sections]


def save(rows, path, e):
    draw = e.draw
    above = draw.choice([[], [], [["Clock experiment 12"], []], [["Operator:", "AB"], ["Date:", "2024-03-01"], []]])
    rows = above + rows + draw.choice([[], [], [[], ["Exported on Monday"]]])
    if draw.random() < 0.05:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([int(cell) if str(cell).isdecimal() else cell for cell in row])
        book.save(path)
        return path
    width = max(map(len, rows)) if draw.random() < 0.5 else 0
    text = io.StringIO()
    writer = csv.writer(text, delimiter=draw.choice(";\t" if e.comma else ",,;\t"), quoting=draw.choice([0, 0, 1]))
    writer.writerows(row + [""] * (width - len(row)) for row in rows)
    raw = text.getvalue().encode(draw.choice(["utf-8", "utf-8-sig", "utf-16"]))
    path.write_bytes(gzip.compress(raw) if draw.random() < 0.2 else raw)
    return path


def is_read(seed, folder):
    """Whether the experiment of this seed is read. Any answer but the right one fails."""
    e = Experiment(random.Random(seed))
    layout = e.draw.choice(LAYOUTS)
    path = save(layout(e), folder / "table", e)
    sheet = e.sheet and save(e.sheet, folder / "sheet", e)
    group = e.draw.choice(e.groups)
    try:
        record = gc.read(path, select=group, samples=sheet)
    except gc.InputError:
        return False
    assert sorted(record.values) == sorted(e.genes), (seed, layout.__name__)
    assert record.times.tolist() == e.times, (seed, layout.__name__)
    for gene in e.genes:
        assert record.values[gene] == pytest.approx([e.mean(group, gene, t) for t in e.times]), (seed, layout.__name__)
    return True


def test_an_experiment_comes_back_or_is_refused(tmp_path):
    outcomes = [is_read(seed, tmp_path) for seed in range(200)]
    assert sum(outcomes) >= 0.9 * len(outcomes)


SEEDS = sorted(path for path in (DATA / "faults").iterdir())
DAMAGE = [
    *(bytes([byte]) for byte in b',;\t\n" #:-.0\x00\xff'),
    b"",
    b"ZT",
    b"time",
    b"1e999",
    b"9" * 30,
    b"SD",
    b"Ct",
    b"\xc2\xb2",
]
OPTIONS = [
    {},
    {},
    {"layout": "rows"},
    {"layout": "columns"},
    {"layout": "long"},
    {"interval": 2},
    {"time_column": 2},
    {"time_column": "time"},
    {"header_line": 2},
    {"time_unit": "min"},
    {"select": "WT"},
    {"ct": True, "reference": "TOC1"},
    {"samples": DATA / "faults" / "sample_ids_sheet.csv"},
]


def damaged(raw, draw):
    for _ in range(draw.randint(1, 4)):
        start = draw.randrange(len(raw) + 1)
        stop = start + draw.choice([0, 1, 1, 3, 12])
        raw = raw[:start] + draw.choice([*DAMAGE, raw[draw.randrange(len(raw) + 1) :][:20]]) + raw[stop:]
    return raw


@settings(max_examples=300)
@given(st.integers(0, 2**32))
def test_damaged_tables_and_sheets_give_only_input_errors(tmp_path, seed):
    draw = random.Random(seed)
    path = tmp_path / "damaged"
    path.write_bytes(damaged(draw.choice(SEEDS).read_bytes(), draw))
    with suppress(gc.InputError):
        record = gc.read(path, **draw.choice(OPTIONS))
        assert np.isfinite(record.times).all() and (np.diff(record.times) > 0).all()
    path.write_bytes(damaged(b"sample,time,genotype\nS1,0,WT\nS2,4,WT\nS3,0,KO\nS4,4,KO\n", draw))
    with suppress(gc.InputError):
        assert gc.read(DATA / "faults" / "sample_ids.tsv", samples=path).times.size > 1


@settings(max_examples=100)
@given(st.integers(0, 2**32))
def test_damaged_studies_give_only_input_errors(tmp_path, seed):
    (tmp_path / "t.csv").write_bytes((DATA / "faults" / "group_row.csv").read_bytes())
    study = b'light = "DD"\nwindow = [0, 12]\n[[experiment]]\n'
    study += b'file = "t.csv"\nselect = "WT"\ncolumns = { a = ["LHY"] }\ndawn = 1\n'
    (tmp_path / "study.toml").write_bytes(damaged(study, random.Random(seed)))
    with suppress(gc.InputError):
        assert gc.load_study(tmp_path / "study.toml")
