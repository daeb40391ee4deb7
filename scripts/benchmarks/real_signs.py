"""What do the levels of two real studies decide, and how long does that take?

python scripts/benchmarks/real_signs.py [--data FOLDER]
"""

import argparse
import time
import warnings

from common import add_data_option, heading, row

import gpuclock as gc

STUDIES = {"timet": ("textbook_circuit.toml", "textbook.toml"), "cho2012": ("circuit.toml", "study.toml")}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add_data_option(parser)
    real = parser.parse_args().data / "real"
    warnings.simplefilter("ignore")
    for name, files in STUDIES.items():
        circuit, study = (real / name / file for file in files)
        result = gc.fit(circuit, study, verdicts=False, progress=False)
        start = time.perf_counter()
        confidence, signs = result.confidence, result.confidence.signs
        heading(
            f"{name}: verdicts in {time.perf_counter() - start:.0f} s", "edge", "verdict", "sign if it exists", "why"
        )
        for edge, sign in zip(result.model.edges, signs, strict=True):
            call = confidence.gates[edge.gate]
            row(call.governs, call.verdict, f"{sign.sign} ({sign.support:.2f}, {sign.basis})", call.reason)
