"""The words, the page and the plots of a fit."""

import re
from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
import pytest
from conftest import quiet
from matplotlib.colors import to_hex

import gpuclock as gc
from gpuclock._core.evidence import Decoy, HeldOut, Skill, Validation
from gpuclock._report import folder
from gpuclock._report.canvas import gene_colours

MODEL, GRID = "neurospora-1loop", {"step": 2, "thresholds": "0.3:0.6:0.1"}
TIMES = np.repeat(np.arange(0, 96.0, 2), 2)


def record(frq, protein, seed, **options):
    noise = np.random.default_rng(seed).lognormal(0, 0.1, (2, TIMES.size))
    return gc.read({"time": TIMES, "frq": 50 * frq * noise[0], "FRQ": 900 * protein * noise[1]}, "DD", **options)


def wave(peak):
    return 1.5 + np.cos((TIMES - peak) * np.pi / 11)


@cache
def fitted(kind):
    wild_type = record(wave(0), wave(6), 1, name="WT")
    records = {
        "noise": [record(1, 1, 0)],
        "rhythms": [wild_type],
        "knockouts": [
            wild_type,
            record(1, 0.3, 2, name="frq-", knockout="frq", scale_as="WT"),
            record(2.8, 1, 3, name="FRQ-", knockout="FRQ", scale_as="WT"),
        ],
    }
    return quiet(gc.fit, MODEL, records[kind], **GRID)


def words(result):
    return " ".join(repr(result).split())


def page_words(path):
    body = (path / "report.html").read_text().partition("<body>")[2]
    return " ".join(re.sub(r"<[^>]*>", " ", body).split())


def test_noise_opens_with_a_warning_and_claims_nothing():
    text = words(fitted("noise"))
    assert text.startswith("Warning: ") and "say nothing about the circuit" in text
    assert "What is supported? - Nothing," in text and "proven" not in text


def test_rhythms_alone_are_called_no_evidence_and_a_knockout_is_asked_for():
    text = words(fitted("rhythms"))
    assert "Any two daily rhythms predict each other" in text and "What is supported? - Nothing," in text
    assert "Knock out frq, and measure the other genes in constant darkness" in text


def test_supported_edges_are_told_in_words_and_bits_come_last():
    result = fitted("knockouts")
    text = words(result)
    assert re.search(r"frq activates FRQ, after [\d. to]+ h \(support \d+%\)", text) and "FRQ represses frq" in text
    assert text.index(f"gates {result.described.gates}") > text.index("Which model is shown?")
    assert all(flag in text for flag in result.confidence.described.at_bounds)


def test_without_a_clock_the_optimum_is_shown_with_a_notice():
    text = words(quiet(gc.fit, MODEL, fitted("rhythms").records, gates="01", max_delay=2, **GRID))
    assert "No candidate is a viable clock" in text and "which is NOT a clock" in text


def test_the_plot_shows_every_replicate_in_its_own_units_and_its_genes_colour():
    result = fitted("knockouts")
    for ax, gene in zip(result.plot_fit().axes, result.model.genes, strict=False):
        points, _, threshold = ax.lines[:3]
        np.testing.assert_array_equal(points.get_ydata(), result.records[0].samples(gene).values)
        assert points.get_ydata().size == TIMES.size
        assert to_hex(points.get_color()) == to_hex(gene_colours(result.model.genes)[gene])
        means = result.records[0].values[gene]
        level = means.min() + result.described.thresholds[gene] * np.ptp(means)
        assert threshold.get_ydata()[0] == pytest.approx(level)


def test_the_report_opens_with_the_findings_and_shows_held_out_scores(tmp_path):
    result = fitted("knockouts")
    rows = (HeldOut("<b>frq-</b>", "WT", Skill(0.81, 0.5), Skill(0.62, 0.4), Skill(0.9, 0.77)),)
    decoys = (Decoy("wc-1", "frq", "FRQ", 0.1, 0.1, True),)
    validation = Validation(rows, tuple(result.confidence.nulls), decoys, ("It loses to the baseline.",), (), 0)
    replace(result, validation=validation).write(tmp_path)
    text = page_words(tmp_path)
    assert text.index("FRQ loses its rhythm and stays low") < text.index("frq activates FRQ")
    assert "Akman et al. 2012" in text and "Bayesian bootstrap" in text
    assert text.index("frq activates FRQ") < text.index("It loses to the baseline.") < text.index("The data beside")
    assert "&lt;b&gt;frq-&lt;/b&gt; WT 81% 62% 0.50 0.77" in text and "1 of 1: wc-1" in text


@pytest.mark.filterwarnings("always")
def test_a_failed_plot_costs_neither_the_result_nor_the_report(tmp_path, monkeypatch):
    (tmp_path / "fit.png").write_text("from an earlier fit")
    monkeypatch.setattr(folder, "fit_plot", lambda *_: 1 / 0)
    with pytest.warns(UserWarning, match="Could not make the fit plot"):
        fitted("noise").write(tmp_path, overwrite=True)
    assert gc.load_result(tmp_path).configurations == fitted("noise").configurations
    assert (
        page_words(tmp_path).startswith(f"{MODEL} {fitted('noise').model.description} Warning.")
        and not (tmp_path / "fit.png").exists()
    )


def test_mutants_are_drawn_over_their_wild_type():
    result = fitted("knockouts")
    _, protein, *_ = result.plot_data().axes
    wild, mutant = (line.get_ydata() for line in protein.lines[::2])
    np.testing.assert_array_equal(wild, result.records[0].samples("FRQ").values)
    np.testing.assert_array_equal(mutant, result.records[1].samples("FRQ").values)


def test_a_grouped_gene_is_spelt_out_and_no_label_is_clipped_or_collides():
    table = {"time": TIMES, "frq-transcript-one": wave(0), "frq-transcript-two": wave(1), "FRQ": wave(6)}
    columns = {"frq": ["frq-transcript-one", "frq-transcript-two"]}
    records = [
        gc.read(table, "DD", model=MODEL, columns=columns, name=f"a long name for record {n}" * 2) for n in "123"
    ]
    result = quiet(gc.fit, MODEL, records, **GRID)
    assert "frq is frq-transcript-one and frq-transcript-two" in words(result)
    for figure in (result.plot_data(), result.plot_fit()):
        figure.draw_without_rendering()
        texts = [text for ax in figure.axes for text in (ax.title, ax.yaxis.label, ax.xaxis.label) if text.get_text()]
        boxes = [each.get_window_extent() for each in (*texts, *figure.axes, *figure.legends)]
        assert all(figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max) for box in boxes)
        assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))


@pytest.mark.parametrize("name, start", [("d.svg", b"<?xml"), ("d.pdf", b"%PDF")])
def test_the_diagram_can_be_saved_as_a_vector_drawing(tmp_path, name, start):
    fitted("knockouts").plot_circuit().savefig(tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)


def test_a_fit_without_verdicts_ranks_alike_and_works_none_out(tmp_path, monkeypatch):
    full = fitted("knockouts")
    with monkeypatch.context() as patched:
        patched.setattr("gpuclock._boolean.problem.survey", lambda *_: 1 / 0)
        bare = quiet(gc.fit, MODEL, full.records, verdicts=False, **GRID)
        bare.write(tmp_path)
        assert words(gc.load_result(tmp_path)).startswith("No verdicts were asked for")
    assert bare.configurations == full.configurations
    assert sorted(path.name for path in tmp_path.iterdir()) == ["ranking.csv", "result.json"]
    assert bare.confidence.gates == full.confidence.gates
