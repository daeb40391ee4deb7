"""Write the tutorial's tables: the two-loop Arabidopsis ODE clock, sampled and saved as a lab would.

    python scripts/dev/make_lab_example.py examples/lab

Samples are taken every 2 h, twice, with 15% log-normal noise. Genes are rows, and headings name the samples.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import gpuclock as gc

CLOCK, KNOCKOUTS = "arabidopsis-2loop", ("LHY", "TOC1", "X", "Y")
NOISE, REPLICATES, SEED = 0.15, 2, 0
COPIES_PER_UNIT, BACKGROUND = 1000, 0.01  # the background is a share of the wild type's peak


def sampled(record: gc.Record, label: str, peaks: pd.Series, rng: np.random.Generator) -> dict[str, pd.Series]:
    """A column for each sample. A gene that is knocked out reads as background."""
    columns = {}
    for time, row in record.to_frame().set_index("time").iterrows():
        levels = row.reindex(peaks.index).fillna(0) + BACKGROUND * peaks
        for replicate in range(1, REPLICATES + 1):
            noise = rng.lognormal(0, NOISE, len(levels))
            columns[f"{label}_ZT{time:g}_rep{replicate}"] = COPIES_PER_UNIT * levels * noise
    return columns


def main(folder: Path) -> None:
    rng = np.random.default_rng(SEED)
    short, long = gc.ode.generate(CLOCK, ["LD8:16", "LD16:8"], hours=46, step=2, noise=False)
    free, *mutants = gc.ode.generate(CLOCK, ["LL"], knockouts=KNOCKOUTS, hours=72, step=2, noise=False)
    peaks = pd.Series({gene: levels.max() for gene, levels in free.values.items()})
    tables = {
        "short_days": {"WT": short},
        "long_days": {"WT": long},
        "constant_light": {"WT": free} | {f"{record.knockout[0].lower()}KO": record for record in mutants},
    }
    for name, genotypes in tables.items():
        columns: dict[str, pd.Series] = {}
        for label, record in genotypes.items():
            columns |= sampled(record, label, peaks, rng)
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index_label="gene", float_format="%.4g")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
