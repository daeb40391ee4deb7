"""`validate`: does a fit predict what it has not seen?"""

from numbers import Integral

from .._core.evidence import Validation
from .._errors import InputError
from .._evidence.validate import run_validation
from .._files import PathLike
from .result import Result, fit_of, load_result


def validate(result: Result | PathLike, *, ode: bool = True, seed: int = 0, progress: bool = True) -> Validation:
    """Test a fit on data that it has not seen, beside a naive baseline.

    Each record is left out in turn, or the last blocks of time if there is only one. The circuit is fitted again
    without it, and its prediction is scored beside that of repeating the nearest wild-type record. The null tests
    are also run in full, and measured genes from outside the circuit are tried in the place of each regulator.

    Args:
        result: What `fit` returned, or the path of a stored result.
        ode: Also refine each fit into an ODE model and score that, which takes most of the time.
        seed: The seed of the surrogates, the resamples and the ODE models' starts.
        progress: Show progress on standard error.

    Returns:
        The scores and conclusions. `result.with_validation(validation).write(folder)` puts them in the report.
    """
    if isinstance(seed, bool) or not isinstance(seed, Integral) or not 0 <= seed < 2**31:
        raise InputError(f"The seed must be a whole number from 0 to {2**31 - 1}, not {seed!r}.")
    if not isinstance(result, Result):
        result = load_result(result)
    return run_validation(fit_of(result), result.confidence.evidence, bool(ode), int(seed), progress)
