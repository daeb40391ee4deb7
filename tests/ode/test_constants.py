"""`fit_constants` on data as a lab has them, and what it says of the constants."""

from dataclasses import replace

import numpy as np
import pytest

import gpuclock as gc
from gpuclock import ode
from gpuclock._core.record import Samples

HOURS = np.arange(3, 51.1, 2)
TRUE = {"make": 2.0, "lose": 0.3, "translate": 0.5, "fade": 0.2, "half": 2.0}
MODEL = ode.Model(
    {"M": 1.0, "P": 1.0, "unseen": 0.5},
    TRUE | {"spare": 1.0},
    [
        ("-> M", "(0.3 + make * L) * rep(P, half, 2)"),
        ("M ->", "lose * M"),
        ("-> P", "translate * M"),
        ("P ->", "fade * P"),
        ("unseen ->", "spare * unseen"),
    ],
    genes={"m": "M", "p": "P"},
    knockouts={"m": ["M"], "p": ["P"]},
)
WRONG = MODEL.with_constants(make=2.8, lose=0.2, fade=0.3)
FREE = ["make", "lose", "translate", "fade", "half", "spare"]


def measured(light, seed, units=1000.0, noise=0.08, **genotype):
    """Only the mRNA, three times at each hour, in other units, after ten days in the light cycle."""
    model = MODEL.knockdown(genotype.get("knockdown", {})).knockout(*genotype.get("knockout", ()))
    levels = np.asarray(ode.trajectory(model, np.append(-240, HOURS), light))[1:, 0]
    values = units * np.repeat(levels, 3) * np.random.default_rng(seed).lognormal(0, noise, 3 * HOURS.size)
    return gc.read({"time": np.repeat(HOURS, 3), "m": values}, light, name=f"{light} {seed}", **genotype)


def study(seed, **options):
    return [
        measured("LD8:16", 4 * seed, **options),
        measured("LD3:6:3:12", 4 * seed + 1, **options),
        measured("LD8:16", 4 * seed + 2, knockout=["p"], **options),
        measured("LD8:16", 4 * seed + 3, knockdown={"p": 0.3}, **options),
    ]


def fitted(records):
    return ode.fit_constants(WRONG, records, free=FREE, scales=True, entrain=10, starts=1, steps=50, progress=False)


@pytest.fixture(scope="module")
def found():
    return fitted(study(0))


def test_one_species_in_other_units_with_replicates_and_mutants_gives_the_constants(found):
    for name in ("make", "lose", "fade"):
        assert found.model.constants[name] == pytest.approx(TRUE[name], rel=0.15)
        assert found.intervals[name].fixed
    assert found.scales == {"m": pytest.approx(1000, rel=0.15)} and found.losses[0] < 0.06
    assert len(found.plot().axes) == 4


def test_a_constant_without_effect_and_two_that_act_only_as_a_ratio_are_not_fixed(found):
    for name in ("spare", "translate", "half"):
        assert found.intervals[name][1:] == (0, np.inf) and "not fixed" in str(found.intervals[name])
    assert found.model.constants["translate"] / found.model.constants["half"] == pytest.approx(0.25, rel=0.15)


@pytest.mark.slow
def test_profiles_agree_with_the_intervals(found):
    profiles = found.profile(["lose", "half"], progress=False)
    assert profiles.intervals["lose"] == pytest.approx(found.intervals["lose"], rel=0.01)
    assert not profiles.intervals["half"].fixed and profiles.table.query("constant == 'half'").rise.abs().max() < 0.3
    assert [ax.get_title() for ax in profiles.plot().axes] == ["lose", "half: not fixed"]
    with pytest.raises(gc.InputError, match="not a free constant"):
        found.profile("loose")


def test_the_intervals_hold_the_truth_and_shrink_with_the_noise(found):
    """Their rate is measured by scripts/benchmarks/intervals.py."""
    precise = fitted(study(0, noise=0.01)).intervals
    for name in ("make", "lose", "fade"):
        wide, narrow = (np.log(each[name].high / each[name].low) for each in (found.intervals, precise))
        assert 5 < wide / narrow < 12 and abs(np.log(found.intervals[name].value / TRUE[name])) < wide


def test_noise_fixes_nothing():
    noise = [
        replace(record, values={"m": np.random.default_rng(r).lognormal(5, 0.5, HOURS.size)})
        for r, record in enumerate(study(0))
    ]
    noise = [
        record.with_samples({"m": Samples(np.repeat(HOURS, 3), np.repeat(record.values["m"], 3))}) for record in noise
    ]
    with pytest.warns(gc.DataWarning, match="explains only"):
        found = fitted(noise)
    assert not any(interval.fixed for interval in found.intervals.values())


def test_logarithms_are_compared_with_the_logarithm_of_the_model(found):
    logged = []
    for record in study(0):
        times, values = record.samples("m")
        genotype = {"knockdown": record.knockdown} if record.knockdown else {"knockout": record.knockout}
        table = {"time": times, "m": np.log10(values)}
        logged.append(gc.read(table, str(record.light), name=record.name, logged=10, **genotype))
    assert fitted(logged).model.constants["lose"] == pytest.approx(found.model.constants["lose"], rel=0.03)


@pytest.mark.slow
def test_an_overexpressed_gene_is_held_at_a_fitted_level():
    """With the protein held at 6, the mRNA's production is a tenth of the most."""
    held = ode.Model({"M": 1.0}, {}, [("-> M", "(0.3 + 2 * L) / 10"), ("M ->", "0.3 * M")])
    levels = np.asarray(ode.trajectory(held, np.append(-240, HOURS), "LD8:16"))[1:, 0]
    raised = gc.read({"time": HOURS, "m": levels}, "LD8:16", overexpress="p", scale_as="LD8:16 0")
    records = [measured("LD8:16", 0, units=1, noise=0), raised]
    found = ode.fit_constants(WRONG, records, free=["make", "lose", "fade"], entrain=10, starts=1, progress=False)
    assert found.losses[0] < 1e-3 and found.initial[0, 1, 1] == pytest.approx(6, rel=0.01)


@pytest.mark.parametrize(
    "options, remedy",
    [
        ({"entrain": 5, "fit_initial": True}, "Leave out `fit_initial`"),
        ({"entrain": True}, "number of days"),
        ({"entrain": 1000}, "from 0 to 100"),
        ({"scales": "yes"}, "True or False"),
    ],
)
def test_a_mistake_names_its_remedy(options, remedy):
    with pytest.raises(gc.InputError, match=remedy):
        ode.fit_constants(MODEL, measured("LD8:16", 0), **options)


def test_a_knock_down_survives_saving(tmp_path):
    lowered = MODEL.knockdown({"p": 0.3})
    ode.save(lowered, tmp_path / "m.json")
    expected = ode.trajectory(MODEL.with_constants(translate=0.15).with_initial([1, 0.3, 0.5]), HOURS, "LD8:16")
    for model in (lowered, ode.load(tmp_path / "m.json")):
        np.testing.assert_allclose(ode.trajectory(model, HOURS, "LD8:16"), expected, atol=1e-4)
