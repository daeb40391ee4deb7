"""The long jobs whose half-finished checkpoints are stored with each release."""

import gpuclock as gc


def _exact(circuit, records, folder):
    result = gc.fit(circuit, records, step=2, thresholds="0.3:0.6:0.1", checkpoint=folder, progress=False)
    return {c.gates: c.cost for c in result.configurations}


def _search(circuit, records, folder):
    options = {"method": "search", "effort": 0.05, "step": 2, "thresholds": "0.3:0.6:0.1"}
    result = gc.fit(circuit, records, checkpoint=folder, progress=False, **options)
    return {c.gates: c.cost for c in result.configurations}


def _sweep(circuit, records, folder):
    found = gc.sweep(circuit, records, step=2, samples=3_000_000, best=5, bins=20, checkpoint=folder, progress=False)
    return {"costs": found.costs.tolist(), "histogram": found.histogram.tolist(), "best": [vars(p) for p in found.best]}


def _clocks(circuit, records, folder):
    found = gc.sweep(circuit, records, step=2, samples=50_000, best=5, simulate=True, checkpoint=folder, progress=False)
    return {"costs": found.costs.tolist(), "reasons": found.reasons, "period_counts": found.period_counts.tolist()}


JOBS = {"exact": _exact, "search": _search, "sweep": _sweep, "clocks": _clocks}


def run_job(name, release, folder):
    circuit = gc.load_model(release / "model.toml")
    return JOBS[name](circuit, gc.load_study(release / "study.toml", circuit), folder)
