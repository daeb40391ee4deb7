"""The shared periodogram against one plain regression for each period and series."""

import numpy as np
import pytest

from gpuclock._core.harmonic import periodogram


def residual_squares(values, columns):
    design = np.column_stack(columns)
    return np.sum((values - design @ np.linalg.lstsq(design, values, rcond=1e-8)[0]) ** 2)


@pytest.mark.parametrize("degree, harmonics, lagged", [(0, 1, False), (3, 2, False), (1, 2, True)])
@pytest.mark.parametrize("even", [False, True])
def test_the_periodogram_is_least_squares(degree, harmonics, lagged, even):
    rng = np.random.default_rng(degree)
    times = 4.0 * np.arange(25) if even else np.sort(rng.uniform(0, 96, 25))
    series, covariate = rng.normal(size=(2, 3, times.size))
    periods = np.array([16.0, 23.7, 36.0])  # at 16 h, even samples miss the sine of the second harmonic
    found = periodogram(
        times, series, periods, degree=degree, harmonics=harmonics, covariate=covariate if lagged else None
    )
    for p, s in np.ndindex(found.shape):
        plain = [(times / 96) ** power for power in range(degree + 1)] + [covariate[s]] * lagged
        waves = [f(2 * np.pi * k * times / periods[p]) for k in range(1, harmonics + 1) for f in (np.cos, np.sin)]
        share = 1 - residual_squares(series[s], plain + waves) / residual_squares(series[s], plain)
        assert found[p, s] == pytest.approx(share)


def test_a_series_that_is_all_trend_has_no_rhythm():
    times = np.arange(0.0, 96, 2)
    assert not periodogram(times, np.array([0 * times, 5 + times]), np.array([20.0, 24.0]), degree=1).any()
