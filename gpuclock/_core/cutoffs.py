"""Every cut-off that decides a verdict, with its reason.

A verdict is a word that a user is given in place of a number: viable, rhythmic, decided, entrained, known, called.
Error rates under docs/benchmarks were measured with these values, so measure them again after changing one.
"""

# A viable clock: `_boolean/viability.py`, and `ode/_refine.py` for a smooth one.

PERIOD_TOLERANCE = 0.2
"""By what share a free run may differ from the period bound. It is the rule of Akman et al. 2012."""

HORIZON_HOURS = 40 * 24.0
"""How long a candidate has to reach its cycle. One that takes longer would not be seen to settle in an experiment."""

MOST_RISES = 3
"""How often a gene may switch ON in a cycle. Real genes peak twice, at dawn and at dusk; much more is flicker."""

RHYTHMIC_WITHIN = 2.0
"""The factor, either way from the period bound, within which a mutant's period still counts as its clock's rhythm."""

STATED_PERIOD_SLACK = 1.0
"""Hours either side of a period that a study states as one number. Published ones differ by so much."""

PERIOD_CONFLICT = 0.1
"""The share by which a model's period may miss the interval of a measured one. A Boolean period moves in steps."""

LEAST_SMOOTH_SWING = 0.05
"""Of its peak in the wild type: what a gene of a smooth model must swing by. Less would be lost in measurement."""

# A signal in the data: `_core/cosinor.py`, `_core/harmonic.py` and `_evidence/checks.py`.

SIGNIFICANCE = 0.05
"""The p-value at or under which a series is rhythmic or changes, and a mutant is no batch. It is the convention."""

FEWEST_CYCLES, FEWEST_SAMPLES = 1.5, 12
"""Scored, to go without a warning. With less, no phase is seen twice, and many rules fit by chance."""

SLOW_REPEAT, SLOW_REPEAT_LEAD = 0.55, 0.5
"""A period is an overtone if the autocorrelation at a lag beyond the range is over the first, and leads that at the
period by the second. With a smaller lead, sparse samples of a true sharp rhythm are refused too."""

# How a mutant differs from its wild type: `_core/mutants.py`.

BATCH_FACTOR, BATCH_BACKGROUND, BATCH_SHIFT = 3.0, 1 / 3, 1.0
"""What two batches of one genotype may differ by: a factor either way, a background as a share of the mean, and hours.
Extraction, normalisation and the time taken to harvest do so much, so it is no evidence of anything."""

LOST_AMPLITUDE, VANISHED_AMPLITUDE = 0.5, 0.1
"""Of the wild type's relative amplitude. A rhythm is lost if none is found and any would be under the first, since
noise alone can hide one; or if it is under the second, since a quiet trace shows the incubator's own cycle."""

LEAST_PERIOD_CHANGE = 0.5
"""Hours, for a period to be called short or long. Cultures of one genotype differ by about so much."""

# Gates, edges and decoys: `_evidence/edges.py` and `verdicts.py`.

EDGE_CHARGE = 1.0
"""What a regulator must add to its target's log posterior, whose prior already charges for its three parameters."""

DISPENSABLE = 4.0
"""In log posterior: an optional edge that adds less is not needed. A weak enough edge can never be ruled out."""

LEAST_RISE = 0.05
"""Of the wild type's range: how far a target's mean must move in a mutant, the way that a sign says. The timing alone
cannot tell a repression from an activation half a period later."""

MOST_DISPERSION_IN_A_DAY = 1.5
"""The best rule's squared errors over those expected. With a few points, some rule leads by chance; but only a true one
is also likely to fit."""

DECIDED = 0.95
"""The counterpart of `SIGNIFICANCE`."""

NARROW = 0.75
"""Half way from a toss to certainty: enough to say which way the data lean."""

CLEARLY_LOST = 0.25
"""Against another gene in its place. The circuit is given, so an edge need not beat every other wiring."""

NEAR_TIE = 0.01
"""Between the costs of two configurations. Noise easily makes such a difference, so both count as leaders."""

# Skill on left-out data: `_evidence/validate.py` and `skill.py`.

LEAST_MOVEMENT = 1.5
"""How many times its error a gene must vary by to be correlated. The correlation of a flat gene is that of noise."""

LEAST_LEAD, LEAST_SHARE_WON = 0.01, 0.5
"""To beat the baseline, in mean skill and in tests won. Both are asked, so that one lucky record is not enough."""

# A known prediction: `_evidence/trust.py`.

LEAST_EXPLAINED = 0.5
"""Of the variation in the fitted data. A model that misses more than it explains is no guide to anything else."""

LEAST_CORRELATION = 0.7
"""With a left-out record, however poor the baseline. Its square is about `LEAST_EXPLAINED`."""

MOST_LAG = 0.02
"""How far one left-out record may fall behind its baseline if the mean is ahead. Seeds move a score about as much."""

MOST_SPREAD = 0.5
"""Of the models, over the standard deviation of the curve. Past that, the band hides the curve's shape."""

MAJORITY = 0.8
"""Of the models, that must agree on whether there is a rhythm. It leaves room for a few near a bifurcation."""

MOST_HOURS_BEYOND = 6.0
"""Of light in a 24 h day, past the longest or shortest fitted photoperiod. From 12:12, that reaches 6:18 and 18:6."""

SAME_DAY = 0.02
"""The share by which a day may differ from a fitted one. Half an hour a day already moves a clock's phase by hours."""

MOST_LOSS_GROWTH = 1.25
"""A resampled model has failed if full entrainment multiplies its loss by more: what it fitted was a transient."""

LEAST_SURVIVING = 0.25
"""Of the resampled models, that must not fail. Fewer are too few for a band, and no fair sample of the fits."""

# A constant that the data fix: `ode/_uncertainty.py`.

FIXED_WITHIN = 3.0
"""The factor, either way, that its 90% interval may span. Past that, not even its order of magnitude is known."""

# The rhythm of an ODE model: `_core/rhythm.py`.

SMALLEST_SWING = 1e-3
"""Of a gene's level. Anything less may be the solver's error."""

MOST_JITTER = 0.02
"""By how much the lengths and depths of like cycles may differ. Sampling a true cycle makes about so much."""

MOST_BEATING = 0.25
"""The coefficient of variation of cycle lengths under a light that is not followed. Beating stays under it."""

FEWEST_PEAKS_IN_A_BEAT = 4
"""In one cycle of a gene. Two or three may be its waveform; more may come from two loops that keep different times."""

STEADY_CHANGE, LEAST_LASTING = 0.005, 0.9
"""An amplitude is sustained if over the later cycles it changes by less than the first share, which is a few times
the solver's error; or if the limit that it is levelling off to keeps the second."""

LEAST_RETAINED = 0.05
"""Of the amplitude, per cycle. With less, a model overshoots and settles rather than oscillates."""

MOST_DRIFT, ENTRAINED_DAYS = 0.01, 5
"""Of a gene's swing: how far the last so many days may differ. For a sine, that is 7 minutes of phase. A clock that
ignores the light with a period of 24.1 h drifts three times as far, though each day is much like the one before."""

# Back on its cycle after a pulse: `ode/_responses.py`.

MOST_SLIP, MOST_RESIZING = 0.001, 0.05
"""Of the period, from one cycle to the next, and of the amplitude. The first is about a minute a day: a shift that is
still changing faster is not yet the lasting one. A cycle whose size differs by more than the second is another."""

# The end of jet lag: `analysis/_jet_lag.py`.

LEAST_HARMONIC = 0.25
"""Of a gene's variance, that its daily harmonic must explain for the gene to have a phase. With less, as with two like
peaks a day, the harmonic's phase is not that of anything one could see."""

LEAST_RECOVERED = 0.5
"""Of a gene's amplitude. A clock that passes near its singularity can be in phase by chance while it hardly swings."""

# Called edges: `_network/run.py`.

GLOBAL_SIGNIFICANCE = 0.01
"""The p-value that the data as a whole must reach before `infer` calls anything. It is stricter than `SIGNIFICANCE`
because the null is approximate, and on meaningless data every call is false."""

LOWEST_FDR, HIGHEST_FDR = 0.05, 0.5
"""The simulations behind the chances are too few to vouch for a lower rate. A higher one would call tosses."""

UNSUPPORTED_PROBABILITY = 0.5
"""The most that an edge is given if its target did not beat the null, or a mutant goes against it: even."""

CONFOUNDED_PROBABILITY, PEAKING_TOGETHER = 0.75, 0.3
"""The most that is given to an edge that a likely path of two others could make; or a shared regulator, since the two
rhythms have more than this correlation at no delay, with the edge's sign. On simulations about so many were real."""

TIMING_PROBABILITY = 0.8
"""The most that is shown for an edge or a sign that no perturbation bears out. Simulations make those look surer, but
in them nearly every regulator is measured, and in real data many are not."""

SURE_SIGN = 0.9
"""The weight that a called edge's sign needs to go without a remark. It matches the default rate of false calls."""

SHARED_SAMPLES = 0.2
"""Of the smaller record's values, for two to share samples. Chance matches far fewer."""

# A poor twin of an ODE model: `_twin/comparison.py`.

TWIN_PERIOD = 1.0
"""Hours from the ODE's period. A single loop's moves in steps of this size, and so can come within half of it."""

TWIN_TIMING = 1.5
"""Hours, as the mean error of switch-offs. The ODE's times in 12:12, kept unchanged, are typically about so far out."""

TWIN_CORRELATION = 0.6
"""Of the twin's bits with the ODE's. Below it, a gene that is ON for half the day is wrong for five hours of it."""

TWIN_GENE_CORRELATION = 0.3
"""The same for any one gene. A sliver of ON time, at the right switch-off, falls below it."""
