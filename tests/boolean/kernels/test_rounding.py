"""The arithmetic that a GPU uses for costs, run here and held against NumPy's, which is correctly rounded."""

import jax
import numpy as np
import pytest

from gpuclock._boolean.kernels import cost, rounding

# Every variance of a record of up to 2,048 samples, and then a sample of all that 32 bits can hold.
VARIANCES = np.append(np.arange(1 << 20), np.random.default_rng(0).integers(0, 2**31, 1 << 18)).astype(np.float32)


@pytest.mark.parametrize("error", [0, 1e-6, -1e-6])
def test_roots_and_quotients_do_not_depend_on_the_last_bits_of_the_guess(monkeypatch, error):
    rough = rounding._rough_inverse_root
    monkeypatch.setattr(rounding, "_rough_inverse_root", lambda x: rough(x) * np.float32(1 + error))
    roots, bottoms = np.sqrt(VARIANCES), np.maximum(VARIANCES, 1)
    root = jax.jit(lambda x: rounding.corrected_root.__wrapped__(x))
    quotient = jax.jit(lambda x, y: rounding.corrected_quotient.__wrapped__(x, y))
    np.testing.assert_array_equal(root(VARIANCES), roots)
    for tops in (roots, VARIANCES[::-1]):
        np.testing.assert_array_equal(quotient(tops, bottoms), tops / bottoms)


@pytest.mark.parametrize("kind", cost.COSTS)
def test_a_cost_for_a_gpu_takes_no_root_and_divides_no_float(kind):
    counts = [np.ones(8, np.int32)] * 5
    traced = jax.jit(cost.from_counts, static_argnums=0).trace(kind, *counts)
    for platform in ("cpu", "cuda"):
        lines = traced.lower(lowering_platforms=(platform,)).as_text().splitlines()
        approximate = [x for x in lines if "sqrt" in x or "stablehlo.divide" in x and "f32" in x]
        assert bool(approximate) == (platform == "cpu")
