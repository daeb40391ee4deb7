"""`infer` as users meet it. Most cases have four genes and 120 samples, so that they share compiled kernels."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, quiet, shared

import gpuclock as gc
from gpuclock._core import cutoffs
from gpuclock._core.light import Light
from gpuclock._network.circuit import MOST_EDGES, MOST_GENES, propose
from gpuclock._network.courses import gene_literals, make_courses
from gpuclock._network.findings import NetworkFindings, RankedEdge
from gpuclock._network.grounds import is_mediated, mutant_effects
from gpuclock._network.null import Null
from gpuclock._network.run import call_edges, gene_null, make_network_problem, regulated_targets, surrogates_needed

HOURS = 2.0 * np.arange(30)
TRUE = {("A", "C", 1), ("B", "C", -1), ("C", "D", -1)}


@cache
def frames(lit=False, knockout=False):
    """A and B wander, A AND NOT B makes C, and C represses D. If `lit`, light makes A.

    With `knockout`, the last record's C has a transcript and no working protein.
    """
    rng = np.random.default_rng(0)
    tables = []
    for r in range(4):
        level, protein, drive = rng.random(4), rng.random(4), rng.random(2)
        rows = []
        for step in range(600):
            drive = np.where(rng.random(2) < 0.02, rng.random(2), drive)
            on = protein**2 / (protein**2 + 0.4**2) * [1, 1, not (knockout and r == 3), 1]
            into_a = (step / 10 % 24 < 6 + 4 * r) if lit else drive[0]
            level = level + 0.05 * (np.array([into_a, drive[1], 2 * on[0] * (1 - on[1]), 1 - on[2]]) - level)
            protein = protein + 0.05 * (level - protein)
            rows.append(level + 0.02 * rng.normal(size=4))
        tables.append(pd.DataFrame(rows[::20], columns=list("ABCD")).assign(time=HOURS)[["time", *"ABCD"]])
    return tables


@cache
def network():
    return gc.infer(frames(), progress=False)


@cache
def lit_network():
    return gc.infer(frames(lit=True), light=[f"LD{on}:{24 - on}" for on in (6, 10, 14, 18)], progress=False)


def called(found):
    return {tuple(row) for row in found.edges.query("called")[["source", "target", "sign"]].to_numpy()}


def edge(found, source, target):
    return found.edges.set_index(["source", "target"]).loc[source, target]


def records(values):
    return [gc.Record(HOURS, dict(zip("ABCD", table.T, strict=True)), name=f"r{r}") for r, table in enumerate(values)]


def test_the_wiring_is_found_with_its_signs():
    edges = network().edges
    assert called(network()) == TRUE
    assert sorted(zip(edges.source, edges.target, strict=True)) == [(a, b) for a in "ABCD" for b in "ABCD" if a != b]
    assert list(edges.columns[:5]) == ["source", "target", "sign", "score", "called"]
    assert edges.score.is_monotonic_decreasing and edges.called.dtype == bool and set(edges.sign) == {1, -1}
    assert network().light.empty


def test_results_repeat_and_ignore_units(tmp_path):
    pd.testing.assert_frame_equal(gc.infer(frames(), progress=False).edges, network().edges)
    rescaled = [tmp_path / f"{r}.csv" for r in range(4)]
    for table, path in zip(frames(), rescaled, strict=True):
        (1e4 * table + 7).assign(time=25 * HOURS)[["time", *"DCBA"]].to_csv(path, index=False)
    scores = [
        x.edges.set_index(["source", "target"]).score.sort_index() for x in (network(), quiet(gc.infer, rescaled))
    ]
    np.testing.assert_allclose(*scores, atol=0.02)


def test_uneven_sampling_and_missing_values():
    rng = np.random.default_rng(1)
    holed = [table.mask((rng.random(table.shape) < 0.15) & (table.columns != "time")) for table in frames()]
    assert called(quiet(gc.infer, holed)) == TRUE


def test_a_knockout_stops_the_protein_whatever_its_column_holds():
    *normal, mutant = records([table[list("ABCD")].to_numpy() for table in frames(knockout=True)])
    columns = [mutant.values, {**mutant.values, "C": 0 * HOURS}, {g: mutant.values[g] for g in "ABD"}]
    told = [quiet(gc.infer, [*normal, replace(mutant, values=values, knockout=("c",))]) for values in columns]
    for other in told[1:]:
        pd.testing.assert_frame_equal(other.edges, told[0].edges)
    assert edge(told[0], "C", "D").score > edge(quiet(gc.infer, [*normal, mutant]), "C", "D").score + 5


def test_light_is_a_regulator_with_its_own_table():
    found = lit_network()
    assert found.light.query("called")[["source", "target", "sign"]].iloc[0].tolist() == ["light", "A", 1]
    assert len(found.edges) == 12 and "A" not in set(found.edges.query("called").target)
    assert "B" not in set(found.light.query("called").target) and found.circuit.lights[0].target == "A"


def test_required_and_forbidden_edges():
    found = gc.infer(frames(), require=[("D", "A")], forbid=[("C", "*")], progress=False)
    assert found.edges.iloc[0][["source", "target", "called", "given"]].tolist() == ["D", "A", True, "required"]
    assert found.edges.tail(3)[["source", "called", "given"]].to_numpy().tolist() == [["C", False, "forbidden"]] * 3
    assert np.isfinite(found.edges.score).all() and "besides the 1 required" in repr(found)
    # With C ruled out, its own regulators stand in for it.
    assert edge(found, "A", "D").score > edge(network(), "A", "D").score + 3


def test_regulators_that_are_screened_out_still_rank(monkeypatch):
    monkeypatch.setattr("gpuclock._network.rank.CANDIDATES", 2)
    found = gc.infer(frames(), progress=False)
    assert called(found) == TRUE and np.isfinite(found.edges.score).all()


def meaningless(kind, seed):
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(4, HOURS.size, 4))
    phase = (HOURS[:, None] / 24 + rng.random(4)) % 1
    shapes = {
        "white": lambda: noise,
        "walk": lambda: noise.cumsum(axis=1),
        "sine": lambda: np.sin(2 * np.pi * phase) + 0.1 * noise,
        "square": lambda: (phase < 0.4) + 0.1 * noise,
    }
    return records(shapes[kind]())


def test_the_null_stands_on_noise_and_unrelated_rhythms():
    kinds = ("white", "walk", "sine", "square")
    questions = [make_network_problem(meaningless(kind, seed), (), ()) for kind in kinds for seed in range(10)]
    assert (
        sum(
            gene_null(question, 999, 0, lambda _: None).overall <= cutoffs.GLOBAL_SIGNIFICANCE for question in questions
        )
        <= 2
    )


def test_with_no_call_everything_says_so(tmp_path):
    found = gc.infer(meaningless("sine", 0), progress=False)
    assert found.edges.score.max() > 2, "the odds alone would have been fooled"
    assert found.edges.probability.max() == 0.5 and not found.edges.called.any() and "No edge is called" in repr(found)
    assert "No edge is called" in found.plot().texts[0].get_text()
    found.write(tmp_path)
    assert "GUESS" in (tmp_path / "circuit.toml").read_text() and "GUESS" in (tmp_path / "report.html").read_text()
    with pytest.raises(gc.InputError, match="overwrite"):
        found.write(tmp_path)


def test_a_fit_says_that_it_does_not_confirm_inferred_edges():
    circuit = network().circuit
    data = [gc.read(table, "DD", name=str(r)) for r, table in enumerate(frames())]
    result = quiet(gc.fit, circuit, data, thresholds="0.5", candidates=0)
    assert "does not confirm its edges" in " ".join(repr(result).split())


def test_calls_keep_the_expected_false_share_within_the_rate():
    chances = np.array([[0.99, 0.9, 0.85, 0.6, 0.45, 1.0]])
    eligible = np.array([[True] * 5 + [False]])
    assert [call_edges(chances, eligible, fdr).sum() for fdr in (0.004, 0.052, 0.1, 0.15, 0.5)] == [0, 1, 3, 3, 4]


def test_replicates_give_a_median_and_a_weight():
    table = pd.concat([frames()[0].assign(A=frames()[0].A + shift) for shift in (-0.01, 0, 0.01)], ignore_index=True)
    table.loc[5, "A"] = 3.0
    courses = make_courses([gc.read(table)], "AB")
    assert np.corrcoef(courses.levels(0), frames()[0].A)[0, 1] > 0.995
    assert courses.errors(0)[5] > 5 * np.median(courses.errors(0))


def test_dense_records_are_thinned_and_gaps_split_them():
    times = np.arange(0, 96, 0.25)
    waves = {"A": np.sin(times * np.pi / 12), "B": np.cos(times * np.pi / 12)}
    assert make_courses([gc.Record(times, waves)], "AB").pace == pytest.approx(1, abs=0.26)
    noise = dict(zip("AB", np.random.default_rng(0).normal(size=(2, times.size)), strict=True))
    assert make_courses([gc.Record(times, noise)], "AB").thinned == 1
    assert len(make_courses([gc.Record(times + 30 * (times > 40), waves, max_gap=6)], "AB").parts) == 2


def test_a_periodic_record_is_its_own_history():
    def literals(days, periodic):
        times = np.arange(0, 24 * days + 1, 2.0)
        # Flat peaks give one day and three the same scale, though that drops the most extreme sample.
        waves = np.round([np.sin(times * np.pi / 12), np.cos(times * np.pi / 12)], 1).clip(-0.9, 0.9)
        values = dict(zip("AB", waves, strict=True))
        return gene_literals(make_courses([gc.Record(times, values, Light.parse("LD12:12"), periodic=periodic)], "AB"))

    settled = literals(3, False)[-12:, :, :3]
    assert np.abs(literals(1, True)[1:, :, :3] - settled).max() < 0.02
    assert np.abs(literals(1, False)[1:, :, :3] - settled).max() > 0.1


def test_a_large_network_gives_a_circuit_within_limits():
    genes = tuple(f"G{g}" for g in range(30))
    links = tuple(RankedEdge(a, b, -1, 9.0, True, 0.99, 1.0, 0.001, "") for b in genes for a in genes if a != b)
    mutant = gc.Record(HOURS, {}, knockout=("G29",))
    proposal = propose(NetworkFindings(genes, links, (), (mutant,), 0.1, 0.001, 999, None, 2.0, ()))
    assert len(proposal.circuit.genes) <= MOST_GENES and "G29" in proposal.circuit.genes
    assert len(proposal.circuit.edges) == MOST_EDGES == len(links) - len(proposal.omitted)


def test_genes_that_cannot_be_used_are_named():
    data = [table.assign(D=1.0, E=table.A) if r else table.assign(D=1.0) for r, table in enumerate(frames())]
    with pytest.warns(gc.DataWarning) as caught:
        found = gc.infer(data, progress=False)
    assert [str(one.message)[:18] for one in caught] == ["Left out E: a gene", "These never change"]
    assert all("D" in pair for pair in found.edges.tail(6)[["source", "target"]].to_numpy())


def test_a_record_in_other_units_is_named():
    values = np.array([table[list("ABCD")] for table in frames()])
    assert make_network_problem(records(values), (), ()).warnings == ()
    values[2] /= 1000
    assert "less in r2 than" in make_network_problem(records(values), (), ()).warnings[0]


@pytest.mark.parametrize(
    "options, message",
    [
        ({"fdr": 0}, "false-discovery"),
        ({"fdr": "0.1"}, "false-discovery"),
        ({"seed": -1}, "seed"),
        ({"columns": ["A"]}, "two genes"),
        ({"require": ("A", "B")}, "list of pairs"),
        ({"require": 3}, "list of pairs"),
        ({"require": [("A", "A")]}, "decay"),
        ({"require": [("A", "Z")]}, "Choose from"),
        ({"require": [("light", "A")]}, "only if it varies"),
        ({"require": [("A", "B")], "forbid": [("*", "B")]}, "forbidden too"),
        ({"forbid": [("*", "*")]}, "No edge is possible"),
        ({"light": ["DD", "LL"]}, "2 light regimes"),
    ],
)
def test_mistakes_are_refused(options, message):
    with pytest.raises(gc.InputError, match=message):
        gc.infer(frames(), **options)


def test_sizes_past_the_limits_are_refused():
    with pytest.raises(gc.InputError, match="at least 6"):
        gc.infer(frames()[0].head(5))
    with pytest.raises(gc.InputError, match="limit is 500"):
        gc.infer(gc.Record(HOURS, {f"G{g}": HOURS for g in range(501)}))


def test_the_command_writes_a_circuit_that_fit_takes(cli, tmp_path):
    names = {"A": "=A<b>", "B": "B:1"}
    paths = [tmp_path / f"{r}.csv" for r in range(4)]
    for table, path in zip(frames(), paths, strict=True):
        table.rename(columns=names).assign(unwanted=1).to_csv(path, index=False)
    out = tmp_path / "out"
    options = ["--gene", "=A<b>,B:1,C", "--gene", "D", "--forbid", "B:1:D", "--out", out, "--json"]
    status, printed, _ = cli("infer", *paths, *options)
    assert status == 0
    assert [(x["source"], x["target"]) for x in json.loads(printed)["edges"] if x["given"]] == [("B:1", "D")]
    assert "'=A<b>" in set(pd.read_csv(out / "edges.csv").source)
    assert "=A&lt;b&gt; activates C" in (out / "report.html").read_text()
    circuit = gc.load_model(out / "circuit.toml")
    assert {(x.source, x.target) for x in circuit.edges} == {("=A<b>", "C"), ("B:1", "C"), ("C", "D")}
    assert cli("fit", out / "circuit.toml", *paths, "--light", "DD", "--plan")[0] == 0
    assert cli("infer", *paths, *options[:4], "--top", 1)[1].count("  called") == 1
    assert cli("infer", *paths, "--out", out)[0] == cli("infer", *paths, "--require", "C")[0] == 2


def test_one_small_p_value_among_many_targets_does_not_pass():
    def passed(targets, small):
        p_values = np.where(np.arange(targets) < small, 0.001, 0.5)
        return regulated_targets(Null(0.001, p_values, None), 0.1).sum()

    assert [passed(100, 1), passed(300, 1), passed(300, 3)] == [1, 0, 3]


def test_the_p_value_of_a_target_of_light_allows_for_its_two_tests():
    assert lit_network().light.target_p.min() == pytest.approx(2 / 1000)


def test_many_genes_get_enough_surrogates_for_a_lone_target_to_pass():
    values = dict(enumerate(np.random.default_rng(0).normal(size=(300, HOURS.size))))
    problem = make_network_problem([gc.Record(HOURS, {f"G{g}": series for g, series in values.items()})], (), ())
    p_values = np.append(1 / (1 + surrogates_needed(problem, 0.1)), np.ones(299))
    assert regulated_targets(Null(0.001, p_values, None), 0.1).sum() == 1


def test_an_edge_looks_sure_only_if_a_mutant_of_its_source_bears_it_out():
    edges = quiet(gc.infer, ROOT / "examples" / "lab" / "study.toml").edges
    by_basis = edges.groupby("basis")["probability"].max()
    assert by_basis["timing"] <= 0.8 < 0.9 < by_basis["perturbation"]


def test_a_mutant_shows_a_sign_and_a_batch_does_not():
    rng, times = np.random.default_rng(0), np.repeat(np.arange(0.0, 48, 2), 2)
    wave = 1.2 + np.cos(np.pi * times / 12)

    def read(levels, **options):
        table = {gene: level * rng.lognormal(0, 0.1, times.size) for gene, level in levels.items()}
        return gc.read({"time": times, **table}, "LD12:12", **options)

    records = [read(dict.fromkeys("ABCD", wave)), read({"B": 2.2, "C": 0.2, "D": 2 * wave}, knockout="A")]
    effects = mutant_effects(records, list("ABCD"), np.ones((4, 4), bool), None)
    assert list(effects[0, 1:]) == [-1, 1, 0] and np.isnan(effects[1:]).all()


@pytest.mark.parametrize("digits", [2, 8])
def test_records_that_share_samples_draw_a_warning(digits):
    first, second, *_ = (table.round(digits) for table in frames())
    records = [gc.read(table, name=name) for name, table in {"one": first, "two": second, "part": first[:12]}.items()]
    (warning,) = make_network_problem(records, (), ()).warnings
    assert warning.startswith("one and part share")


@pytest.mark.slow
def test_the_plant_clock_gets_no_call_from_genes_that_only_peak_together():
    folder, mutants = (
        shared("real/timet"),
        {"col0": [], "lhycca1": ["LHY", "CCA1"], "prr79": ["PRR7", "PRR9"], "toc1": "TOC1"},
    )
    records = [
        gc.read(folder / f"{name}_LD_LL.csv", "LD12:12,LL@24", knockout=genes) for name, genes in mutants.items()
    ]
    edges = quiet(gc.infer, records).edges.query("source == 'PRR5' and sign > 0")
    assert edges["score"].max() > 4 and not edges["called"].any()


def test_a_mutants_effect_is_mediated_only_by_a_path_of_the_same_sign():
    effects = np.array([[0, -1, -1, 1], [0, 0, 1, 1], [np.nan] * 4, [np.nan] * 4])
    assert np.argwhere(is_mediated(effects)).tolist() == [[0, 2]]
