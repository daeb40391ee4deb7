"""A ranking together with the problem that it answers."""

from typing import NamedTuple

from .._core.ranking import Ranking
from .problem import Problem


class Fit(NamedTuple):
    """What the layers below the verbs are given in place of a `Result`."""

    ranking: Ranking
    problem: Problem
