"""How far the cycles that a candidate ends in lie from some target cycles, in hours.

A candidate is simulated in its free run, in some light cycles, and as some mutants, of which only the period counts.
Its last cycle in each of the others is sampled at the steps of one day. A simulation does not depend on the
thresholds, so each gene takes the one at which the target suits it best.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, Int, UInt32

from ..._core import cutoffs
from ..._core.wiring import WORD, Wiring
from ..._runtime.tiles import Groups
from .bits import Batch, take, words_for
from .loops import in_passes
from .settle import Conditions, Limits, Status, settling

UNIT = 100_000
"""Integer costs to an hour."""


class CycleTargets(NamedTuple):
    """The first regime is the free run, and the runs are the regimes and then the mutants.

    All that is summed has been weighted.
    """

    conditions: Conditions  # stacked by run, with their `hours` in steps
    shapes: Float[Array, "gene regime threshold time"]  # standardised bits, so that a product is a correlation
    distances: Float[Array, "gene regime threshold time"]  # to the nearest switch-off
    switch_offs: Float[Array, "gene regime threshold"]  # how many
    count_weights: Float[Array, "gene regime"]  # for each too many or too few
    fault_costs: Float[Array, "gene regime"]  # for never switching, or for flicker
    offset: Float[Array, "gene threshold"]  # the cost of no correlation at all
    harmonics: Complex[Array, "gene"]  # the first, of the free run
    period_costs: Float[Array, "run step"]  # by period, where 1 is rest, and 0 that none was found
    usual_period: Int[Array, ""]  # at which a free run that has none is sampled
    light_charges: tuple[Float[Array, "option"], ...]
    delay_charges: Float[Array, "edge step"]
    gate_charges: Float[Array, "gate"]  # for a 1


def _sampled(tail: UInt32[Array, "word gene batch"], back: Int[Array, "time batch"]) -> Bool[Array, "gene time batch"]:
    """The states so many steps before the end."""
    step = WORD * len(tail) - back
    words = tail[0][:, None]
    for number in range(1, len(tail)):
        words = jnp.where((step >= WORD * number)[None], tail[number][:, None], words)
    return (words >> (step & (WORD - 1)).astype(jnp.uint32)[None]) & 1 == 1


def _free_cycle(
    targets: CycleTargets, tail: UInt32[Array, "word gene batch"], period: Int[Array, "batch"], day: int
) -> Bool[Array, "gene time batch"]:
    """Stretched to a day, and turned until its first harmonics agree best with the target's."""
    times, period = jnp.arange(day, dtype=jnp.int32)[:, None], jnp.where(period > 1, period, targets.usual_period)[None]
    angles = 2 * np.pi * np.arange(day) / day
    waves = targets.harmonics[:, None] * np.exp(1j * angles).astype(np.complex64)
    bits = _sampled(tail, period - times * period // day).astype(jnp.float32)
    cosine, sine = jnp.einsum("pgt,gtb->pb", jnp.stack([waves.real, waves.imag]), bits, precision="highest")
    turn = jnp.rint(jnp.arctan2(sine, cosine) * day / (2 * np.pi)).astype(jnp.int32)
    return _sampled(tail, period - (times + turn[None]) % day * period // day)


def _gene_costs(
    targets: CycleTargets, bits: Bool[Array, "gene regime time batch"]
) -> Float[Array, "gene threshold batch"]:
    has_fallen = jnp.roll(bits, 1, 2) & ~bits
    on, falls = bits.astype(jnp.float32), has_fallen.astype(jnp.float32)
    lengths, counts = on.sum(2), falls.sum(2)
    norms = lax.rsqrt(jnp.maximum(lengths * (1 - lengths / bits.shape[2]), 1e-6))
    correlation = jnp.einsum("grlt,grtb->grlb", targets.shapes, on, precision="highest") * norms[:, :, None]
    distance = jnp.einsum("grlt,grtb->grlb", targets.distances, falls, precision="highest")
    miscount = jnp.abs(counts[:, :, None] - targets.switch_offs[..., None]) * targets.count_weights[..., None, None]
    faults = ((counts == 0) | (counts > cutoffs.MOST_RISES)) * targets.fault_costs[..., None]
    return targets.offset[..., None] + (distance + miscount + faults[:, :, None] - correlation).sum(1)


class CycleCosts(NamedTuple):
    """The simulations last a whole number of blocks."""

    limits: Limits
    day: int  # steps

    def parts(
        self, groups: Groups, wiring: Wiring, targets: CycleTargets, batch: Batch
    ) -> tuple[Float[Array, "batch"], Float[Array, "gene threshold batch"]]:
        """What the periods and the parameters cost, and what each gene does."""
        passes, words = settling(groups, wiring, (self.limits,), keep=True), words_for(self.limits.longest)

        def run(conditions: Conditions) -> tuple[Array, Array]:
            endings = in_passes(groups, passes, conditions, batch)
            period = jnp.nan_to_num(endings.period).astype(jnp.int32)
            return jnp.where(endings.status == Status.STEADY.value, 1, period), endings.states[-words:]

        periods, tails = lax.map(run, targets.conditions)
        last_day = jnp.arange(self.day, 0, -1, dtype=jnp.int32)[:, None]
        driven = [_sampled(tail, last_day) for tail in tails[1 : targets.shapes.shape[1]]]
        cycles = [_free_cycle(targets, tails[0], periods[0], self.day), *driven]
        charges = [
            *map(take, targets.period_costs, periods),
            *map(take, targets.light_charges, batch.lights),
            *map(take, targets.delay_charges, batch.delays),
            (targets.gate_charges[:, None] * batch.gates).sum(0),
        ]
        return sum(charges[1:], charges[0]), _gene_costs(targets, lax.optimization_barrier(jnp.stack(cycles, 1)))

    def __call__(self, groups: Groups, wiring: Wiring, targets: CycleTargets, batch: Batch) -> Int[Array, "batch"]:
        charges, by_gene = self.parts(groups, wiring, targets, batch)
        return jnp.rint(UNIT * (charges + by_gene.min(1).sum(0))).astype(jnp.int32)


def threshold_costs(
    groups: Groups, wiring: Wiring, costs: CycleCosts, targets: CycleTargets, batch: Batch
) -> Float[Array, "gene threshold batch"]:
    return costs.parts(groups, wiring, targets, batch)[1]
