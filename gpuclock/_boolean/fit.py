"""A ranking together with the problem that it answers."""

from typing import NamedTuple

from .problem import Problem
from .ranking import Ranking


class Fit(NamedTuple):
    """What the layers below the verbs are given in place of a `Result`."""

    ranking: Ranking
    problem: Problem
