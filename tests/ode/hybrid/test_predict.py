"""`refine` and `predict` on the one-loop Neurospora clock, and on noise of the same shape."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conftest import quiet

import gpuclock as gc
from gpuclock import ode
from gpuclock._core.circuit import OVEREXPRESSED
from gpuclock._core.light import Light
from gpuclock._evidence.skill import baseline_prediction, mean_correlation
from gpuclock._verbs import predict as verb
from gpuclock._verbs.result import fit_of
from gpuclock.ode._hybrid import store
from gpuclock.ode._hybrid.consensus import predict_held_out
from gpuclock.ode._hybrid.descent import Fitter
from gpuclock.ode._hybrid.discrepancy import discrepancy
from gpuclock.ode._hybrid.ensemble import MEMBERS, RESAMPLED_STEPS
from gpuclock.ode._hybrid.outlook import _followers

ONE = "neurospora-1loop"
HOURS = np.arange(0, 48.1, 2)
TRAINING = ("LD8:16", "LD16:8", "DD")


def entrained(model, light):
    """A record of a model's genes, after it has lived in the light cycle, or in 12:12 before DD."""
    for _ in range(15):
        model = model.with_initial(ode.trajectory(model, HOURS, "LD12:12" if light == "DD" else light)[-1])
    levels = model.observe(np.asarray(ode.trajectory(model, HOURS, light), float))
    return gc.Record(HOURS, dict(zip(model.genes, levels.T, strict=True)), Light.parse(light), light)


def fit_with_noise(records, noise=0.15, **options):
    rng, noisy = np.random.default_rng(0), []
    for record in records:
        table = {gene: np.repeat(v, 2) * rng.lognormal(0, noise, 2 * v.size) for gene, v in record.values.items()}
        noisy.append(gc.read({"time": np.repeat(HOURS, 2)} | table, record.name, name=record.name))
    return quiet(gc.fit, ONE, noisy, **options)


@pytest.fixture(scope="module")
def truth():
    return {light: entrained(ode.load(ONE), light) for light in (*TRAINING, "LD4:20")}


@pytest.fixture(scope="module")
def result(truth):
    return fit_with_noise([truth[light] for light in TRAINING])


def test_a_refined_model_predicts_another_photoperiod_in_the_units_of_the_data(result, truth, tmp_path):
    result.save(tmp_path / "result.json")
    (refined,) = quiet(ode.refine, tmp_path, 1, starts=2)
    assert refined.viable and refined.gates == "01" and refined.r_squared > 0.9
    assert refined.period == pytest.approx(21.51, abs=1)  # two noisy cycles fix it no better
    target, predicted = truth["LD4:20"], entrained(refined.model, "LD4:20")
    naive = baseline_prediction(truth["LD8:16"], target)
    assert mean_correlation(target, predicted.values) > mean_correlation(target, naive)
    for gene, values in target.values.items():
        assert np.abs(predicted.values[gene] - values).mean() < 0.1 * np.ptp(values)

    day = np.asarray(ode.trajectory(refined.model, HOURS, "LD12:12"))
    np.testing.assert_allclose(day[12], day[0], atol=0.05)
    mutant = refined.model.observe(np.asarray(ode.trajectory(refined.model.knockout("frq"), HOURS, "LD12:12")))
    transcript, protein = mutant[-1]
    assert transcript > truth["DD"].values["frq"].max() and protein < truth["DD"].values["FRQ"].min()


def test_precise_data_give_the_true_period(truth):
    precise = fit_with_noise([truth[light] for light in TRAINING], noise=0.01)
    (refined,) = quiet(ode.refine, precise, 1, starts=2)
    assert refined.period == pytest.approx(21.51, abs=0.3)


def test_wrong_boolean_signs_are_revised_unless_they_are_asked_for(result):
    wrong = replace(result["10"], viable=True, cost=0.0)
    misled = replace(result, configurations=(wrong,))
    (revised,) = quiet(ode.refine, misled, 1, starts=1, steps=200)
    (kept,) = quiet(ode.refine, misled, ["10"], starts=1, steps=200)
    assert (revised.configuration.gates, revised.gates, kept.gates) == ("10", "01", "10")
    assert revised.loss < kept.loss


def test_a_prediction_beats_the_baseline_and_its_bands_hold_the_truth(result, truth):
    prediction, target = quiet(gc.predict, result, "LD4:20"), truth["LD4:20"]
    assert prediction.known and prediction.rhythm == "entrained"
    assert all(trial.skill > trial.baseline for trial in prediction.trials) and len(prediction.trials) == 2
    fine = np.arange(0, 24, 0.05)
    for gene, values in target.values.items():
        low, high = prediction.low[gene][::4], prediction.high[gene][::4]
        assert np.mean((low <= values) & (values <= high)) > 0.7
        assert np.mean(high - low) < 0.4 * np.ptp(values)
        peak = fine[np.interp(fine, HOURS, values).argmax()]
        phase = prediction.phases[gene]
        assert abs((phase.value - peak + 12) % 24 - 12) < 1.5
        assert 2 <= phase.high - phase.low < 4  # no finer than the sampling


def test_a_free_run_has_the_true_period(result):
    prediction = quiet(gc.predict, result, hours=30)
    assert prediction.light == "DD" and prediction.times[-1] == 30
    assert prediction.period.low < prediction.period.value < prediction.period.high
    assert prediction.period.value == pytest.approx(21.51, abs=0.5)


def test_a_mutant_is_not_known_from_wild_types_alone(result):
    lost, raised = (quiet(gc.predict, result, "LD4:20", **{kind: "frq"}) for kind in ("knockout", "overexpress"))
    assert not lost.known and "could not be tested" in lost.doubts[0] and "does not know" in repr(lost)
    assert list(lost.levels) == ["FRQ"] and (raised.levels["FRQ"] > 5 * lost.levels["FRQ"]).all()


def test_a_cycle_that_the_models_cannot_follow_is_not_known(result):
    prediction = quiet(gc.predict, result, "LD1:16")
    assert prediction.rhythm == "not entrained" and not prediction.known and not prediction.phases
    assert any("do not follow this light cycle" in doubt for doubt in prediction.doubts)


@pytest.mark.parametrize(
    "light, doubt", [("LD10:10", "20 h"), ("LD24:24", "48 h"), ("LD3:6:3:12", "skeleton"), ("LD23:1", "7 h beyond")]
)
def test_a_cycle_far_from_those_fitted_is_not_known(result, light, doubt):
    assert any(doubt in sentence for sentence in quiet(gc.predict, result, light).doubts)


def test_the_band_allows_for_misfit_and_for_distance(result):
    quiet(gc.predict, result, "LD4:20")
    ensemble, unchanged = verb._ensembles[result][0], np.zeros((1, 2))
    inside, near, far = (discrepancy(ensemble, Light.parse(f"LD{on}:{24 - on}"), unchanged) for on in (12, 6, 4))
    assert (inside > 0).all() and (inside < near).all() and far - near == pytest.approx(near - inside, rel=1e-4)
    missing = replace(ensemble, fitted=ensemble.fitted + 1)
    assert discrepancy(missing, Light.parse("LD12:12"), unchanged) == pytest.approx(1, rel=0.15)


def test_members_that_skip_beats_have_no_say_unless_many_run_free():
    hours = np.arange(0, 312.1, 0.5)
    daily, free = (2 + np.cos(2 * np.pi * hours / period) for period in (24, 21))
    skipping = daily + 0.5 * np.cos(np.pi * hours / 24)

    def have_say(*curves):
        return _followers(hours, np.stack(curves, 1)[:, None], np.array([0.1]), Light.parse("LD6:18")).tolist()

    assert have_say(daily, daily, skipping, skipping, free) == [True, True, False, False, False]
    assert all(have_say(daily, daily, skipping, free, free)) and all(have_say(skipping, skipping))


def test_a_knock_down_lies_between_the_wild_type_and_the_knockout(result):
    genotypes = {}, {"knockdown": {"FRQ": 0.3}}, {"knockdown": {"FRQ": 0}}, {"knockout": "FRQ"}
    wild, lowered, gone, lost = (quiet(gc.predict, result, "LD8:16", **genotype) for genotype in genotypes)
    assert wild.levels["frq"].mean() < lowered.levels["frq"].mean() < lost.levels["frq"].mean()
    np.testing.assert_array_equal(gone.levels["frq"], lost.levels["frq"])
    assert "No fitted record has a knock-down." in lowered.doubts
    assert lowered.title == "FRQ knocked down to 30% in LD8:16" and lowered.summary()["knockdown"] == {"FRQ": 0.3}


def test_an_ensemble_is_kept_beside_its_result_and_serves_only_that(result, tmp_path, monkeypatch):
    expected, fits = quiet(gc.predict, result, "LD4:20"), []
    monkeypatch.setattr(store, "fit_ensemble", lambda *_, **__: fits.append(1) or verb._ensembles[result][0])
    result.save(tmp_path / "result.json")
    quiet(gc.predict, tmp_path)
    again = quiet(gc.predict, tmp_path, "LD4:20")
    assert len(fits) == 1 and again.summary() == expected.summary() and again.to_frame().equals(expected.to_frame())

    kept = tmp_path / "result.ensemble-0.npz"
    for spoil in (
        lambda: kept.write_bytes(kept.read_bytes()[:500]),
        lambda: kept.write_bytes(b""),
        lambda: replace(result, configurations=result.configurations[:2]).save(
            tmp_path / "result.json", overwrite=True
        ),
    ):
        spoil()
        quiet(gc.predict, tmp_path)
    assert len(fits) == 4


@pytest.mark.slow
def test_refine_says_what_else_it_fitted_to_and_can_do_without(result):
    (drawn,), (plain,) = (quiet(ode.refine, result, ["01"], starts=1, steps=200, consensus=on) for on in (True, False))
    assert "wild type in LD4:20" in drawn.consensus and plain.consensus == () and plain.r_squared > 0.9


@pytest.mark.slow
def test_validate_scores_the_ode_model_by_default(result):
    validation = quiet(gc.validate, result)
    cycles = [row for row in validation.held_out if row.smooth and row.left_out != "DD"]
    assert len(cycles) == 2 and all(row.smooth.correlation > 0.85 for row in cycles)
    assert any(sentence.startswith("The ODE model") and "baseline" in sentence for sentence in validation.conclusions)


def test_nothing_is_known_after_a_fit_to_noise(truth):
    flat = [replace(truth[light], values=dict.fromkeys(("frq", "FRQ"), np.ones(HOURS.size))) for light in TRAINING]
    result = fit_with_noise(flat)
    with pytest.warns(gc.DataWarning, match="No ODE model explains"):
        ode.refine(result, ["01"], starts=1, steps=100, progress=False)
    prediction = quiet(gc.predict, result, "LD4:20")
    assert not prediction.known and "explains only" in prediction.doubts[0]
    assert not prediction.to_frame().known.any()


def test_a_held_out_record_is_predicted_without_its_values(result, truth):
    target = truth["LD4:20"]
    assert mean_correlation(target, predict_held_out(fit_of(result), replace(target, values={}))) > 0.97


def test_an_unseen_experiment_divides_the_ensemble_more_than_a_fitted_one(result):
    quiet(gc.predict, result, "LD4:20")
    fitted, unseen = verb._ensembles[result][0].disagreement([("LD8:16", {}), ("LL", {0: OVEREXPRESSED})])
    assert fitted < 1 < unseen


def test_the_commands_write_their_files(result, cli, tmp_path):
    result.save(tmp_path / "result.json")
    status, out, _ = cli("refine", tmp_path, "--gates", "01", "--starts", "1", "--light", "LD8:16", "--json")
    (row,) = pd.read_csv(tmp_path / "refined" / "ranking.csv", dtype={"ode_gates": str}).itertuples()
    assert (
        status == 0
        and json.loads(out)["configurations"][0]["viable"]
        and (row.ode_gates, row.rhythm) == ("01", "sustained")
    )
    assert ode.load(tmp_path / "refined" / "01.json").genes == ("frq", "FRQ")
    assert "<event" in (tmp_path / "refined" / "01.xml").read_text()
    assert {path.suffix for path in (tmp_path / "refined").glob("01.*")} == {".json", ".xml", ".png"}

    arguments = "predict", tmp_path, "--light", "LD8:16", "--out", tmp_path / "p", "--json"
    status, out, _ = cli(*arguments)
    table, printed = pd.read_csv(tmp_path / "p" / "prediction.csv"), json.loads(out)
    assert status == 0 and printed["known"] and (tmp_path / "p" / "prediction.png").stat().st_size
    assert any("among the fitted records" in note for note in printed["notes"])
    np.testing.assert_allclose(table[table.gene == "frq"].level, printed["levels"]["frq"], rtol=1e-5)
    assert cli(*arguments)[0] == 2


@pytest.mark.parametrize(
    "call, options, message",
    [
        (gc.predict, {"light": "dusk"}, "light regime"),
        (gc.predict, {"light": "DD,LL@99999"}, "switch within"),
        (gc.predict, {"knockout": "frq1"}, "Did you mean"),
        (gc.predict, {"knockout": 3}, "name of a gene"),
        (gc.predict, {"knockout": ["frq", "FRQ"]}, "nothing to predict"),
        (gc.predict, {"knockdown": {"frq": 80}}, "80% knock-down is 0.2"),
        (gc.predict, {"knockdown": "frq"}, "share of its activity"),
        (gc.predict, {"knockdown": {"frq": 0.2}, "knockout": "frq"}, "Choose one"),
        (gc.predict, {"hours": 1e9}, "hours to predict"),
        (gc.predict, {"seed": -1}, "seed"),
        (ode.refine, {"configurations": 0}, "nothing to refine"),
        (ode.refine, {"configurations": 2.5}, "number of configurations"),
        (ode.refine, {"starts": 0}, "starts"),
    ],
)
def test_mistakes_are_refused_with_a_remedy(result, call, options, message):
    with pytest.raises(gc.InputError, match=message):
        call(result, **options)


def test_models_that_lose_their_fit_are_left_out_and_that_is_a_doubt(result, monkeypatch):
    descend = Fitter.descend

    def flattering(fitter, members, stages):
        """All but three resampled models seem to fit far better than they will once they have settled."""
        members = descend(fitter, members, stages)
        is_ensemble = len(members.gates) == MEMBERS and sum(stages.values()) == RESAMPLED_STEPS
        members.losses[3:] /= 10 if is_ensemble else 1
        return members

    monkeypatch.setattr(Fitter, "descend", flattering)
    prediction = quiet(gc.predict, replace(result), "LD4:20")
    assert prediction.members == 3 and not prediction.known and "Only 3 of 32" in prediction.doubts[0]
    with pytest.warns(gc.DataWarning, match="Only 3 of 32"):
        ode.refine(result, ["01"], starts=1, steps=100, progress=False)
