"""What a validation found, in plain sentences."""

from collections.abc import Sequence

import numpy as np

from .._core.evidence import Decoy, HeldOut, NullTest
from .cautions import listed

_DRAW = 0.01  # a difference in mean skill that is none


def _outcome(own: Sequence[float], baseline: Sequence[float]) -> str:
    """A win needs both the better mean and most of the tests."""
    lead = np.subtract(own, baseline)
    if lead.mean() < -_DRAW:
        return "LOSES to"
    return "beats" if lead.mean() > _DRAW and np.mean(lead > 0) > 0.5 else "does not clearly beat"


def _tests_won(own: Sequence[float], baseline: Sequence[float]) -> str:
    won = int(np.sum(np.greater(own, baseline)))
    return f"It wins {won} of {len(own)} test{'s' * (len(own) != 1)}."


def _advice(outcome: str) -> str:
    return "" if outcome == "beats" else " Do not rely on its predictions."


def prediction_sentences(rows: Sequence[HeldOut]) -> list[str]:
    boolean = [(row.boolean.agreement, row.baseline.agreement) for row in rows if row.boolean and row.baseline]
    smooth = [(row.smooth.correlation, row.baseline.correlation) for row in rows if row.smooth and row.baseline]
    if not boolean:
        return ["No prediction could be scored beside the baseline, so it is not known whether the model predicts."]
    own, baseline = zip(*boolean, strict=True)
    outcome = _outcome(own, baseline)
    sentences = [
        f"The Boolean model {outcome} the baseline, which only repeats other wild-type data. On data left out of the "
        f"fit it calls ON and OFF right {np.mean(own):.0%} of the time, against {np.mean(baseline):.0%}. "
        f"{_tests_won(own, baseline)}{_advice(outcome)}"
    ]
    if smooth:
        own, baseline = zip(*smooth, strict=True)
        outcome = _outcome(own, baseline)
        sentences.append(
            f"The ODE model {outcome} the baseline: its mean correlation with the data left out is "
            f"{np.mean(own):.2f}, against {np.mean(baseline):.2f}. {_tests_won(own, baseline)}{_advice(outcome)}"
        )
    return sentences


def null_sentences(full: Sequence[NullTest], quick: Sequence[NullTest]) -> list[str]:
    """`quick` are the fit's own tests, on which its verdicts rest."""
    beating = [test.gene for test in full if test.beats_null]
    tests = f"In the full null tests, of {full[0].surrogates:,} surrogates each,"
    if beating:
        sentences = [f"{tests} the regulators of {listed(beating)} predict better than unrelated rhythms would."]
    else:
        sentences = [f"{tests} no gene's regulators predict it better than unrelated rhythms would."]
    if failed := [test.gene for test in quick if test.beats_null and test.gene not in beating]:
        sentences.append(f"They do not confirm the fit's quicker test of {listed(failed)}, so no verdict there stands.")
    return sentences


def decoy_sentences(decoys: Sequence[Decoy]) -> list[str]:
    if not decoys:
        return []
    edges = list(dict.fromkeys(f"{decoy.source} -> {decoy.target}" for decoy in decoys))
    matched = {f"{decoy.source} -> {decoy.target}" for decoy in decoys if decoy.as_good}
    singled_out = [edge for edge in edges if edge not in matched]
    names = listed(list(dict.fromkeys(decoy.decoy for decoy in decoys)))
    if not matched:
        return [f"Every regulator does better than the decoys ({names}) do in its place."]
    others = f" Only {listed(singled_out)} beat{'s' * (len(singled_out) == 1)} them all." if singled_out else ""
    return [f"On {len(matched)} of {len(edges)} edges, a decoy ({names}) does as well as the regulator.{others}"]
