"""What an ensemble expects of experiments that were not run."""

from types import SimpleNamespace

import numpy as np
import pytest
from conftest import quiet

import gpuclock as gc
from gpuclock._verbs.result import fit_of
from gpuclock.ode._hybrid.consensus import _answer, _panel
from gpuclock.ode._hybrid.search import fitter_for

STEPS = np.arange(3, 48, 6)
CURVE = np.sin(STEPS / 48 * 2 * np.pi)
TWO_GENES = SimpleNamespace(usual_error=np.array([0.1, 0.1]))


def answer(offsets, held=()):
    """Every member is the same curve plus its `offsets` [run-in, member]."""
    runs = CURVE[None, :, None, None] + np.zeros((2, 1)) + np.array(offsets, float)[:, None, None, :]
    return _answer(TWO_GENES, SimpleNamespace(held=dict.fromkeys(held, 0.0)), STEPS, runs)


def test_one_odd_member_does_not_move_the_answer():
    _, step, gene, level, tolerance = answer([[0, 0, 0, 0, 5]] * 3)
    np.testing.assert_array_equal(step[gene == 1], STEPS)
    np.testing.assert_allclose(level[gene == 1], CURVE)
    np.testing.assert_allclose(tolerance, 0.1)


def test_an_answer_binds_less_where_the_members_differ():
    *_, tolerance = answer([[-2, -1, 0, 1, 2]] * 3)
    assert (tolerance > 1).all()


def test_members_that_depend_on_their_run_in_have_no_say():
    _, _, gene, level, _ = answer([[0, 0, 1, 1, 1], [0, 0, 2, 2, 2], [0, 0, 3, 3, 3]])
    np.testing.assert_allclose(level[gene == 0], CURVE)
    assert answer([[0, 1, 1, 1, 1], [0, 2, 2, 2, 2], [0, 3, 3, 3, 3]]) is None


def test_nothing_is_expected_of_a_gene_that_is_knocked_out():
    assert set(answer([[0, 0]] * 3, held=[0]).gene) == {1}
    assert answer([[0, 0]] * 3, held=[0, 1]) is None


@pytest.mark.parametrize("lights, photoperiods", [(["DD"], 0), (["LD12:12", "DD"], 6), (["LD8:16", "LD16:8"], 4)])
def test_the_panel_has_only_unmeasured_photoperiods_and_none_without_a_light_cycle(lights, photoperiods):
    records = gc.ode.generate("neurospora-1loop", lights, hours=72, step=2, noise=False)
    data = fitter_for(fit_of(quiet(gc.fit, "neurospora-1loop", records, gates="01"))).data
    assert [experiment.held for experiment in _panel(data, [1])] == [{}] * photoperiods + [{1: 0.0}]
