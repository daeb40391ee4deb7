"""The SBML Test Suite and libRoadRunner, as the tests and `scripts/benchmarks/twins.py` use them."""

import csv
import tarfile
import warnings

import libsbml
import numpy as np
import roadrunner

import gpuclock as gc
from gpuclock._runtime.devices import double_precision


def unpacked(archive, folder):
    """Each case's number, with whether it is `core`."""
    with tarfile.open(archive) as cases:
        cases.extractall(folder, filter="data")
    with open(folder / "cases.csv") as listing:
        return {row["case"]: row["core"] == "true" for row in csv.DictReader(listing)}


def outcome(path):
    """`passes`, `wrong`, or the reason for the refusal."""
    number = path.parent.name
    lines = (path.parent / f"{number}-settings.txt").read_text().splitlines()
    settings = {key: value.strip() for key, _, value in (line.partition(":") for line in lines)}
    names, amounts = (settings[key].replace(",", " ").split() for key in ("variables", "amount"))
    document = libsbml.readSBMLFromFile(str(path))
    sbml = document.getModel()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", gc.DataWarning)
            gc.ode.read_sbml(path)
            genes = {name: name for name in names}
            for species in (sbml.getSpecies(name) for name in amounts if sbml.getSpecies(name)):
                if sbml.getCompartment(species.getCompartment()).getSpatialDimensionsAsDouble() != 0:
                    genes[species.getId()] += f" * {species.getCompartment()}"
            model = gc.ode.read_sbml(path, genes)
    except gc.InputError as error:
        return str(error).partition(".xml. ")[2]
    expected = np.genfromtxt(path.parent / f"{number}-results.csv", delimiter=",", skip_header=1)
    times = float(settings["start"]) + np.linspace(0, float(settings["duration"]), int(settings["steps"]) + 1)
    with double_precision():  # some tolerances are finer than single precision
        found = model.observe(np.asarray(gc.ode.trajectory(model, np.union1d([0], times))))[-times.size :]
    tolerances = {"atol": float(settings["absolute"]), "rtol": float(settings["relative"])}
    return "passes" if np.allclose(found, expected[:, 1:], equal_nan=True, **tolerances) else "wrong"


def roadrunner_error(path, model=None, hours=240):
    """The worst of any species, as a share of its peak. The model is the file as it stands, unless another is given."""
    model, times = model or gc.ode.read_sbml(path), np.linspace(0, hours, 2 * hours + 1)
    runner = roadrunner.RoadRunner(str(path))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-10, 1e-13
    runner.integrator.maximum_time_step = 0.05
    floating = {*runner.model.getFloatingSpeciesIds(), *runner.model.getBoundarySpeciesIds()}
    expected = np.asarray(
        runner.simulate(0, hours, times.size, [f"[{x}]" if x in floating else x for x in model.species])
    )
    return float((np.abs(gc.ode.trajectory(model, times) - expected).max(0) / (np.abs(expected).max(0) + 1e-12)).max())
