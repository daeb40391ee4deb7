"""Is SBML run rightly, and how like their ODE models are the twins of ten published clocks?

python scripts/benchmarks/twins.py [suite] [roadrunner] [twins] [--data FOLDER] [--out FOLDER]
"""

import argparse
import re
import sys
import time
import warnings
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import jax
from common import CHECKOUT, add_data_option, heading, row
from published_clocks import CLOCKS, path_of, read_clock

import gpuclock as gc
from gpuclock._verbs.digitise import comparison_of

sys.path.append(str(CHECKOUT / "tests"))
from sbml_oracles import outcome, roadrunner_error, unpacked  # pyright: ignore[reportMissingImports]  # noqa: E402


def suite(options: argparse.Namespace) -> None:
    counts: Counter[tuple[str, str]] = Counter()
    with TemporaryDirectory() as folder:
        for case, is_core in unpacked(options.data / "sbml" / "test-suite.tar.xz", Path(folder)).items():
            for path in sorted(Path(folder, case).glob("*.xml")):
                found = re.sub(r" \(.*| on \w+,.*|, which.*", "", outcome(path))
                counts["core" if is_core else "other", f"wrong: {path.name}" if found == "wrong" else found] += 1
            jax.clear_caches()
    heading("The SBML Test Suite", "cases", "outcome", "files")
    for (kind, found), count in sorted(counts.items()):
        row(kind, found, count)


def roadrunner(options: argparse.Namespace) -> None:
    heading("Beside libRoadRunner, over ten days", "clock", "worst error, as a share of the species' peak")
    for name in CLOCKS:
        row(name, roadrunner_error(path_of(options.data / "sbml" / "clocks", name)))


def twins(options: argparse.Namespace) -> None:
    columns = ["genes", "parameters, ODE; twin", "period, ODE; twin (h)", "error (h)", "baseline (h)", "correlation"]
    heading("Twins", "clock", *columns, "knockouts; if all stop it", "time (s)", "doubts")
    for name in CLOCKS:
        start = time.perf_counter()
        twin = gc.digitise(read_clock(options.data / "sbml" / "clocks", name), seed=options.seed, progress=False)
        seconds, found = time.perf_counter() - start, comparison_of(twin)
        sizes = len(twin.circuit.genes), f"{found.ode_count}; {sum(found.counts.values())}"
        figures = (f"{x:.2f}".replace("nan", "") for x in (twin.error, twin.baseline_error, found.correlation))
        knockouts = f"{twin.knockouts.agree.sum()}; {found.stopped_knockouts}"
        row(
            name,
            *sizes,
            f"{twin.ode_period:.1f}; {twin.period:g}",
            *figures,
            knockouts,
            round(seconds),
            " ".join(twin.doubts),
        )
        if options.out:
            twin.write(options.out / name, overwrite=True)


if __name__ == "__main__":
    sections = {section.__name__: section for section in (suite, roadrunner, twins)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(sections)}; by default all")
    parser.add_argument("--out", type=Path, help="write each twin's report here")
    parser.add_argument("--seed", type=int, default=0)
    add_data_option(parser)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", gc.DataWarning)
    for chosen in arguments.sections or sections:
        sections[chosen](arguments)
