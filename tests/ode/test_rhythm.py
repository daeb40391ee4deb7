import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from gpuclock import ode
from gpuclock._core.rhythm import entrainment, judge

TIMES = np.arange(0, 2400, 0.25)
# Goodwin's loop. F copies R at the rate `fast`, which makes it stiff, and `runaway` makes M explode.
GOODWIN = ode.Model(
    {"M": 0.5, "P": 0.5, "R": 0.5, "F": 0.5},
    {"v": 1, "boost": 0.1, "n": 12, "k": 0.15, "share": 0, "fast": 1, "runaway": 0},
    [
        ("-> M", "(v + boost * L) * rep(R + share * (F - R), 1, n) + runaway * M^2"),
        ("-> P", "k * M"),
        ("-> R", "k * P"),
        *[(f"{x} ->", f"k * {x}") for x in "MPR"],
        ("-> F", "fast * R"),
        ("F ->", "fast * F"),
    ],
)


def linearised(n, k):
    """Goodwin's steady state, and the period and the amplitude kept per cycle beside it, from its eigenvalues."""
    level = brentq(lambda x: 1 / (1 + x**n) - k * x, 0, 100)
    root = k * (-1 + (n * level**n / (1 + level**n)) ** (1 / 3) * np.exp(1j * np.pi / 3))
    return level, 2 * np.pi / root.imag, np.exp(2 * np.pi * root.real / root.imag)


def scipy_period(k, v=1):
    def field(_, state):
        m, p, r = state
        return v / (1 + r**12) - k * m, k * (m - p), k * (p - r)

    def rising(_, state):
        return state[1] - state[2]

    rising.direction = 1
    events = solve_ivp(field, (0, 150 / k), [0.5, 0.4, 0.3], "LSODA", events=rising, rtol=1e-9, atol=1e-9).t_events[0]
    return events[-1] - events[-2]


@settings(max_examples=60)
@given(st.floats(8, 200), st.sampled_from([1, 0.95, 0.7, 0.3]), st.floats(0, 6.3), st.sampled_from([0, 0.3, 0.9]))
def test_waves_of_any_period_shape_and_damping_are_judged(period, retained, phase, overtone):
    angle = 2 * np.pi * TIMES / period + phase
    wave = retained ** (TIMES / period) * (np.cos(angle) + (retained == 1) * overtone * np.cos(2 * angle + 1))
    found = judge(TIMES, np.stack([3 + wave, np.ones_like(wave)], 1))
    assert found.verdict == ("sustained" if retained == 1 else "damped")
    assert (found.period, found.retained) == pytest.approx((period, retained), rel=0.02)


def test_the_beat_of_two_loops_is_no_period():
    morning, evening, ultradian = (3 + np.cos(2 * np.pi * TIMES / period) for period in (20, 24, 4))
    both = morning + 0.6 * evening
    assert judge(TIMES, both[:, None]).period == pytest.approx(120, rel=0.01)
    assert judge(TIMES, np.stack([morning, both], 1)).period == pytest.approx(20, rel=0.01)
    assert judge(TIMES, np.stack([ultradian, evening], 1)).period == pytest.approx(24, rel=0.01)


def test_what_is_no_rhythm_is_not_called_one():
    rng = np.random.default_rng(0)
    walks = [np.convolve(rng.normal(size=TIMES.size), np.hanning(100), "same") for _ in range(50)]
    others = [TIMES, np.exp(-TIMES / 50), TIMES * np.exp(-TIMES / 20), 1 + 1e-5 * np.sin(TIMES), 0 * TIMES]
    assert {judge(TIMES, values[:, None]).verdict for values in walks + others} == {"arrhythmic"}
    assert judge(TIMES, np.where(TIMES < 99, np.sin(TIMES), np.nan)[:, None]).verdict == "failed"


def test_an_amplitude_that_levels_off_and_narrow_spikes_are_sustained():
    levelling = (1 + 3 * np.exp(-TIMES / 600)) * np.sin(TIMES / 4)
    spikes = np.exp(3000 * (np.cos(TIMES / 4) - 1))
    for values in (levelling, spikes):
        found = judge(TIMES, 5 + values[:, None])
        assert found.verdict == "sustained" and found.period == pytest.approx(8 * np.pi, rel=0.002)


@pytest.mark.parametrize("k, v", [(0.15, 1), (0.03, 1), (0.003, 1), (6, 40)])
def test_slow_and_fast_clocks_have_scipys_period(k, v):
    model = GOODWIN.with_constants(k=k, v=v)
    assert ode.rhythm(model).verdict == "sustained"
    assert ode.period(model) == pytest.approx(scipy_period(k, v), rel=1e-3)


@pytest.mark.parametrize("n, k, at_rest", [(3, 0.15, False), (9.5, 0.15, False), (6, 0.03, False), (6, 0.15, True)])
def test_a_damped_clock_has_the_period_and_the_loss_of_its_eigenvalues(n, k, at_rest):
    level, period, retained = linearised(n, k)
    model = GOODWIN.with_constants(n=n, k=k).with_initial([level if at_rest else 0.5] * 4)
    found = ode.rhythm(model)
    assert found.verdict == "damped" and np.isnan(ode.period(model))
    assert (found.period, found.retained) == pytest.approx((period, retained), rel=0.02)


def test_no_rhythm_is_told_from_no_solution():
    assert ode.rhythm(GOODWIN.with_constants(n=1)).verdict == ode.rhythm(GOODWIN.knockout("R")).verdict == "arrhythmic"
    exploding = GOODWIN.with_constants(runaway=1)
    assert ode.rhythm(exploding).verdict == ode.entrain(exploding).rhythm.verdict == "failed"
    with pytest.warns(UserWarning, match="unknown"):
        assert np.isnan(ode.period(exploding))


def test_a_stiff_model_falls_back_on_the_implicit_solver():
    stiff, times = GOODWIN.with_constants(share=1, fast=1e6), np.linspace(0, 240, 2401)
    assert np.isnan(ode.trajectory(stiff, times, stiff=False)[-1]).all()
    np.testing.assert_allclose(ode.trajectory(stiff, times)[:, :3], ode.trajectory(GOODWIN, times)[:, :3], rtol=0.01)
    assert ode.period(stiff, days=20) == pytest.approx(scipy_period(0.15), rel=1e-3)
    assert ode.entrain(stiff.with_constants(boost=1)).entrained
    assert jax.eval_shape(lambda: ode.trajectory(stiff, times)).shape == (2401, 4)


@pytest.mark.parametrize(
    "changes, light, entrained, verdict, period",
    [
        ({"n": 6, "boost": 1}, "LD12:12", True, "sustained", 24),  # damped, but driven
        ({"n": 6, "boost": 0}, "LD12:12", False, "damped", linearised(6, 0.15)[1]),
        ({"n": 1, "boost": 0}, "LD12:12", False, "arrhythmic", np.nan),
        ({"boost": 0.01}, "LD9:9", False, "sustained", 24.97),  # too weak a light to follow
        ({"boost": 1}, "LD6:6", False, "sustained", 24),  # every second day
    ],
)
def test_entrain_says_what_a_clock_does_instead(changes, light, entrained, verdict, period):
    cycle = ode.entrain(GOODWIN.with_constants(**changes), light)
    assert (cycle.entrained, cycle.rhythm.verdict) == (entrained, verdict)
    assert cycle.rhythm.period == pytest.approx(period, rel=0.003, nan_ok=True)


def test_a_protein_that_fades_after_a_knockout_does_not_hide_entrainment():
    assert ode.entrain(GOODWIN.knockout("P")).entrained


@pytest.mark.parametrize("phase", [0, 6])
@pytest.mark.parametrize("period, expected", [(24, "entrained"), (24.1, "not entrained"), (48, "not entrained")])
def test_entrainment_sees_a_slow_drift_in_any_gene_at_any_phase(period, expected, phase):
    times = np.arange(0, 240.1, 0.5)
    driven, own = 100 + 90 * np.cos(2 * np.pi * times / 24), 1 + np.cos(2 * np.pi * (times - 240 + phase) / period)
    assert entrainment(times, np.column_stack([driven, own]), 24) == expected


def test_what_does_not_move_or_has_no_solution_is_not_entrained():
    times = np.arange(0, 240.1, 0.5)
    assert entrainment(times, np.ones((times.size, 2)), 24) == "arrhythmic"
    assert entrainment(times, np.full((times.size, 2), np.nan), 24) == "not entrained"
