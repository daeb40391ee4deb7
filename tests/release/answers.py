"""What the stored files of a release mean, as plain data that a later release must reproduce."""

from dataclasses import asdict

import numpy as np

import gpuclock as gc


def _circuit(circuit):
    return {
        "name": circuit.name,
        "genes": circuit.genes,
        "pattern": circuit.pattern,
        "period": circuit.period,
        "free_run": circuit.free_run,
        "optional": circuit.optional,
        "aliases": dict(circuit.aliases),
        "rules": circuit.rules(),
        "ranges": [(link.min_delay, link.max_delay) for link in (*circuit.edges, *circuit.lights)],
        "pulses": [light.pulse for light in circuit.lights],
        "parameters": {name: (p.gates, p.delays, p.thresholds) for name, p in circuit.parameters.items()},
    }


def _record(record):
    fields = ("name", "knockout", "overexpress", "periodic", "scaling", "scale_as", "max_gap")
    return {name: getattr(record, name) for name in fields} | {
        "light": str(record.light),
        "dawn": record.light.dawn,
        "times": record.times.tolist(),
        "values": {gene: np.nan_to_num(series, nan=-999).tolist() for gene, series in record.values.items()},
    }


def _configuration(configuration):
    if configuration is None:
        return None
    fields = ("gates", "delays", "thresholds", "cost", "viable", "period", "reason")
    return {name: getattr(configuration, name) for name in fields} | {"clock": _configuration(configuration.clock)}


def model(release):
    return _circuit(gc.load_model(release / "model.toml"))


def study(release):
    return [_record(record) for record in gc.load_study(release / "study.toml", release / "model.toml")]


def result(release):
    stored = gc.load_result(release / "result.json")
    rescored = gc.score(stored.model, stored.records, stored.configurations, **stored.options)
    return {
        "model": _circuit(stored.model),
        "records": [_record(record) for record in stored.records],
        "configurations": [_configuration(c) for c in stored.configurations],
        "best_clock": _configuration(stored.best_clock),
        "rescored": rescored.tolist(),
        "facts": (stored.exact, stored.ties, stored.clock_bound, stored.clock_proven, stored.versions, stored.search),
        "options": stored.options,
    }


def ode(release):
    stored = gc.ode.load(release / "ode.json")
    times = np.arange(0.0, 48.0, 6.0)
    mutant = stored.knockout(stored.genes[0])
    paths = [each.observe(gc.ode.trajectory(each, times, "LD12:12")) for each in (stored, mutant)]
    return {"species": stored.species, "genes": stored.genes, "paths": np.array(paths, float).tolist()}


def format_2(release):
    circuit = gc.load_model(release / "model.toml")
    return {
        "charge": circuit.charge,
        "columns": dict(circuit.columns),
        "link_delays": circuit.link_delays,
        "optional_edges": [edge.keep for edge in circuit.edges],
    }


def _measurements(record):
    return {
        "prepared": (record.log, record.detrend),
        "replicates": {gene: [field.tolist() for field in record.samples(gene)] for gene in record.values},
        "others": {name: series.tolist() for name, series in record.others.items()},
    }


def validated(release):
    stored = gc.load_result(release / "result.json")
    confidence = stored.confidence
    return {
        "evidence": asdict(confidence.evidence),
        "support": [(call.support, call.reason) for call in confidence.gates],
        "validation": asdict(stored.validation),
        "warnings": confidence.warnings,
        "measurements": [_measurements(record) for record in stored.records],
    }


FILES = {"model": model, "study": study, "result": result, "ode": ode, "format 2": format_2, "validated": validated}
"""A release's `expected.json` has those that it could answer."""
