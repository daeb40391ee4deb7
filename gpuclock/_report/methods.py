"""A paragraph on how a fit was made, to adapt for a paper, and the works that it cites."""

from .._boolean.ranking import Fit
from .._core import cutoffs
from .._core.wording import listed
from .._evidence.confidence import Confidence
from .._evidence.level_fit import RESAMPLES

_CIRCUITS = (
    "Akman OE et al. (2012). Digital clocks: simple Boolean models can quantitatively describe circadian systems. "
    "J R Soc Interface 9:2365."
)
_COSINOR = "Cornelissen G (2014). Cosinor-based rhythmometry. Theor Biol Med Model 11:16."
_LEVELS = (
    "Huggins JH and Miller JW (2023). Reproducible model selection using bagged posteriors. Bayesian Anal 18:79.",
    "Marquardt DW (1963). An algorithm for least-squares estimation of nonlinear parameters. J SIAM 11:431.",
    "Rubin DB (1981). The Bayesian bootstrap. Ann Stat 9:130.",
)


def _search_sentences(fit: Fit) -> list[str]:
    ranking, settings = fit.ranking, fit.problem.settings
    loop = "free simulations" if ranking.search["closed_loop"] else "each gene's prediction from its regulators"
    cost = "correlation" if settings.cost == "correlation" else "agreement"
    search = "exactly" if ranking.exact else "by a search that does not prove its optima"
    sentences = [
        f"Boolean delay models (Akman et al. 2012) of the circuit '{ranking.model.name}' were fitted at a step of "
        f"{settings.step:g} h, maximising the {cost} of {loop} with the thresholded data. The delays and thresholds of "
        f"{len(ranking.configurations):,} logic configurations were optimised {search}."
    ]
    if settings.unmeasured:
        sentences.append(f"There were no data for {listed(settings.unmeasured)}.")
    return sentences


def methods(fit: Fit, confidence: Confidence) -> tuple[str, list[str]]:
    """The paragraph and its references."""
    sentences = [
        f"Data were analysed with gpuclock {fit.ranking.versions['gpuclock']}. Rhythms were measured by cosinor "
        "regression (Cornelissen 2014), with a trend, damping and correlated noise where a series covered "
        f"{cutoffs.FEWEST_CYCLES:g} cycles or more; intervals are 90%.",
        *_search_sentences(fit),
    ]
    if not any(call.sign for call in confidence.signs):
        return " ".join(sentences), [_CIRCUITS, _COSINOR]
    sentences += [
        "Edges were judged on the measured levels. Each gene was modelled as produced and decaying, under every sign "
        "and logic of its measured regulators and a daily drive of its own, and fitted by robust least squares "
        "(Marquardt 1963). Support is the posterior probability against the best rival, averaged over "
        f"{RESAMPLES:,} reweightings of blocks of time (Rubin 1981; Huggins and Miller 2023).",
        f"A call was decided at a support of {cutoffs.DECIDED:g}, and only where a mutant of the regulator changed its "
        f"target (p < {cutoffs.SIGNIFICANCE:g}) by more than a factor of {cutoffs.BATCH_FACTOR:g}, a background of "
        f"{cutoffs.BATCH_BACKGROUND:.0%} of the mean and a shift of {cutoffs.BATCH_SHIFT:g} h could.",
    ]
    return " ".join(sentences), [_CIRCUITS, _COSINOR, *_LEVELS]
