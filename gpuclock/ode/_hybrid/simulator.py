"""Running the smooth kernel for any number of parameter sets."""

from collections.abc import Sequence

import jax
import numpy as np

from ..._core.wiring import Wiring
from ..._runtime.devices import on_cpu
from ..._runtime.runner import Runner
from .kernel import Constants, Outcome, SmoothLanes, SmoothProtocol, as_input, run
from .logic import stacked_logic

SETTLING_DAYS = 30


class SmoothRunner:
    """One protocol, compiled. It takes and returns host arrays with members on the last axis.

    `brief` is for one that runs too little to repay a careful compilation.
    """

    def __init__(self, wiring: Wiring, protocol: SmoothProtocol, tile: int = 128, brief: bool = False) -> None:
        self._wiring = wiring
        self._runner = Runner(run, (wiring,), protocol, tile if on_cpu() else 32 * tile, brief=brief, whole=True)

    def __call__(
        self, constants: Constants, gates: Sequence[str], days: int = SETTLING_DAYS, pull: float = 0.0
    ) -> Outcome:
        """Each of `gates` serves an equal run of neighbouring lanes."""
        lanes = constants.rate.shape[-1]
        logic = jax.tree.map(lambda x: np.repeat(x, lanes // len(gates), -1), stacked_logic(self._wiring, gates))
        return self._runner(
            SmoothLanes(
                constants, logic, as_input(np.full(lanes, days, np.int32)), as_input(np.full(lanes, pull, np.float32))
            )
        )
