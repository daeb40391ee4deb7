"""`infer`: from time series alone to a ranked, signed list of edges."""

import numbers
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from .._core import cutoffs
from .._core.arguments import checked_seed
from .._core.circuit import Circuit
from .._core.record import Record
from .._errors import DataWarning, InputError
from .._files import PathLike, refuse_existing, replacing, write_text
from .._io.model_file import circuit_toml
from .._network.circuit import propose
from .._network.findings import NetworkFindings, RankedEdge
from .._network.roster import Pairs
from .._network.run import make_network_problem, solve_network
from .._report.inference_text import edge_csv, summary_text
from .._runtime.devices import is_writer
from .inputs import Data, gather

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

FILES = ("edges.csv", "light.csv", "circuit.toml", "network.png", "report.html")


def _frame(links: Sequence[RankedEdge]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(list(links), columns=pd.Index(RankedEdge._fields)).astype(RankedEdge.__annotations__)


class Network:
    """Who regulates whom, as far as the data tell. Get one from `infer`.

    Attributes:
        genes: The genes, in the order of the data.
        fdr: The false-discovery rate at which edges were called.
        p_value: Of the null that no gene matters to any other. Nothing is called if it is over 0.01.
        notes: What was assumed about the data, or left out.
    """

    def __init__(self, findings: NetworkFindings) -> None:
        self._findings = findings
        self.genes, self.fdr, self.p_value, self.notes = findings.genes, findings.fdr, findings.p_value, findings.notes

    @cached_property
    def edges(self) -> "pd.DataFrame":
        """A row for each ordered pair of genes, best first.

        The columns are `source`, `target`, `sign` (1 activates, -1 represses), `score` (log odds), `called`,
        `probability`, `sign_probability`, `target_p`, `given` (`required`, `forbidden` or empty) and `basis`
        (`perturbation` or `timing`).
        """
        return _frame(self._findings.links)

    @cached_property
    def light(self) -> "pd.DataFrame":
        """The same for the edges from light. It is empty unless light is given and varies."""
        return _frame(self._findings.light_links)

    @cached_property
    def circuit(self) -> Circuit:
        """The called edges, as a model for `fit`. If there are none it is named `guess`, and holds the best-ranked."""
        return propose(self._findings).circuit

    def plot(self) -> "Figure":
        """The called edges; if there are none, the best-ranked, dashed."""
        from .._report.inference import inferred_network_plot

        return inferred_network_plot(self._findings)

    def summary(self, top: int | None = None) -> str:
        """The verdict and the leading edges, as `gpuclock infer` prints them.

        Args:
            top: How many edges to list; by default those that are called.
        """
        return summary_text(self._findings, top)

    def write(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write what `gpuclock infer --out` does: the two tables, the circuit, the plot and the report.

        Args:
            folder: Where to write.
            overwrite: Replace files that exist.
        """
        if is_writer():
            refuse_existing([Path(folder) / name for name in FILES], overwrite)
            write_tables(self._findings, Path(folder))
            write_report(self._findings, Path(folder))

    def __repr__(self) -> str:
        return self.summary()


def write_tables(findings: NetworkFindings, folder: Path) -> None:
    write_text(folder / "edges.csv", edge_csv(findings.links))
    write_text(folder / "light.csv", edge_csv(findings.light_links))
    write_text(folder / "circuit.toml", circuit_toml(propose(findings).circuit))


def write_report(findings: NetworkFindings, folder: Path) -> None:
    from .._report.canvas import png_of
    from .._report.inference import inference_html, inferred_network_plot

    network = png_of(inferred_network_plot(findings))
    with replacing(folder / "network.png") as scratch:
        scratch.write_bytes(network)
    write_text(folder / "report.html", inference_html(findings, propose(findings), network))


def find_network(
    records: Sequence[Record], require: Pairs, forbid: Pairs, fdr: float, seed: int, progress: bool
) -> NetworkFindings:
    if not isinstance(fdr, numbers.Real) or not cutoffs.LOWEST_FDR <= float(fdr) <= cutoffs.HIGHEST_FDR:
        raise InputError(
            f"The false-discovery rate must be from {cutoffs.LOWEST_FDR} to {cutoffs.HIGHEST_FDR}, not {fdr!r}. "
            "Time series cannot vouch for a lower one."
        )
    seed = checked_seed(seed)
    problem = make_network_problem(records, require, forbid)
    for warning in problem.warnings:
        warnings.warn(warning, DataWarning, stacklevel=3)
    return solve_network(problem, float(fdr), seed, progress)


def infer(
    data: Data,
    *,
    light: str | Sequence[str] | None = None,
    columns: Sequence[str] | Mapping[str, str] | None = None,
    require: Sequence[tuple[str, str]] = (),
    forbid: Sequence[tuple[str, str]] = (),
    fdr: float = 0.1,
    seed: int = 0,
    progress: bool = True,
) -> Network:
    """Find who regulates whom, from time series alone.

    Each gene's rate of production is explained by rules of up to three other genes. An edge's score is the log odds
    of the rules that hold it. No rhythm is needed, and time may have any unit unless light is given.

    Args:
        data: One record or a list of them: paths, data frames, arrays (time first), `Record`s or a study file.
            A gene must be in the same units in all of them. Declare mutants with `read` or in a study.
        light: The light regime, one for all records or one for each. With it, light may be a regulator.
        columns: The genes to use, or a mapping from gene to series; by default all, up to 500.
        require: Edges that are known, as `(source, target)`. The source may be `"light"`.
        forbid: Edges that are ruled out. Either end may be `"*"`, for every gene.
        fdr: The share of called edges that may be expected to be false, from 0.05 to 0.5.
        seed: For the null's surrogates. The scores do not depend on it.
        progress: Show progress on standard error.
    """
    return Network(find_network(gather(None, data, light, columns), require, forbid, fdr, seed, progress))
