"""Sweep a grid, or a sample of it, on every device, streaming the best candidates and a cost histogram.

    python scripts/sweep.py MODEL FILE... --light SPEC --samples 1e10 --best 20 --checkpoint DIR

Each line of standard output is a JSON object with the state so far; the last is the final result.
Under `srun` the tasks share the work, and the first one prints.
"""

import argparse
import json
import sys
import time
from typing import Any

import gpuclock as gc


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model")
    parser.add_argument("data", nargs="+", metavar="FILE", help="tables, or a study file")
    parser.add_argument("--light", action="append", metavar="SPEC")
    parser.add_argument("--map", action="append", default=[], metavar="GENE=COLUMN")
    parser.add_argument("--gates", metavar="PATTERN")
    parser.add_argument("--delay", action="append", default=[], metavar="tau1=LOW:HIGH:STEP")
    parser.add_argument("--thresholds", metavar="LOW:HIGH:STEP")
    parser.add_argument("--cost", choices=["correlation", "mismatch"])
    parser.add_argument("--closed-loop", action="store_true")
    parser.add_argument("--simulate", action="store_true", help="keep only viable clocks, and count periods")
    parser.add_argument("--checkpoint", metavar="DIR")
    parser.add_argument("--every", type=float, default=10, help="seconds between lines")
    parser.add_argument("--samples", type=float, help="how many candidates to draw; without it, the whole grid")
    for name in ("step", "period", "max-delay"):
        parser.add_argument(f"--{name}", type=float, metavar="HOURS")
    for name in ("seed", "best", "bins"):
        parser.add_argument(f"--{name}", type=int)
    options = {name: value for name, value in vars(parser.parse_args()).items() if value is not None}
    for flag, keyword in (("map", "columns"), ("delay", "delays")):
        options[keyword] = dict(item.partition("=")[::2] for item in options.pop(flag))
    every, writer, printed = options.pop("every"), gc.join_cluster(), time.monotonic()

    def report(state: Any, final: bool = False) -> None:
        nonlocal printed
        if writer and (final or time.monotonic() - printed > every):
            best = [vars(p) | {"cost": cost} for p, cost in zip(state.best, state.costs.tolist(), strict=True)]
            line = {"visited": state.visited, "total": state.total, "best": best, "histogram": state.histogram.tolist()}
            if state.reasons is not None:
                periods = zip(state.periods.tolist(), state.period_counts.tolist(), strict=True)
                line |= {"periods": dict(periods), "reasons": state.reasons}
            print(json.dumps(line), flush=True)
            printed = time.monotonic()

    if writer:
        import jax

        print(f"Sweeping on {jax.device_count()} x {jax.devices()[0].device_kind}", file=sys.stderr)
    try:
        report(gc.sweep(**options, callback=report), final=True)
    except gc.InputError as error:
        parser.exit(2, f"Error: {error}\n")


if __name__ == "__main__":
    main()
