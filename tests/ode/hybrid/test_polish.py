"""Carrying a fit over from long time steps to short ones."""

import numpy as np

from gpuclock.ode._hybrid.descent import Members
from gpuclock.ode._hybrid.search import STEPS, polished


class ScriptedFitter:
    """Each descent ends at the next of the given losses by member, and marks the parameters with its number."""

    def __init__(self, *losses):
        self.losses, self.asked = losses, []

    def descend(self, members, stages):
        attempt = len(self.asked)
        self.asked.append("".join(members.gates))
        losses = np.array([self.losses[attempt][gates] for gates in members.gates], float)
        return members._replace(losses=losses, parameters=np.full_like(members.parameters, attempt))

    def scored(self, members):
        return members


def members(names):
    blank = np.zeros((1, len(names)))
    return Members(tuple(names), blank, blank, blank, np.full(len(names), 100.0), blank[0])


def test_only_lost_fits_are_polished_again_and_each_keeps_its_best_attempt():
    fitter = ScriptedFitter(
        {"a": 300, "b": 101, "c": 200, "d": 150}, {"a": 400, "c": 99, "d": 160}, {"a": 120, "d": 170}
    )
    best = polished(fitter, members("abcd"), STEPS)
    assert fitter.asked == ["abcd", "acd", "ad"]
    assert best.gates == tuple("abcd")
    assert best.losses.tolist() == [120, 101, 99, 150]
    assert best.parameters[0].tolist() == [2, 0, 1, 0]


def test_fits_that_survive_are_polished_once():
    fitter = ScriptedFitter({"a": 104, "b": 90})
    polished(fitter, members("ab"), STEPS)
    assert fitter.asked == ["ab"]
