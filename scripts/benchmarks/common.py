"""What the benchmarks share: problems with known answers, and the printing of tables."""

from argparse import ArgumentParser
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d

import gpuclock as gc
from gpuclock._io.model_file import parse_circuit
from gpuclock._io.toml import Node

CHECKOUT = Path(__file__).resolve().parents[2]

GENERATING = {
    "neurospora-1loop": "01",
    "neurospora-2loop": "00111",
    "arabidopsis-2loop": "10011011",
    "arabidopsis-3loop": "10011011011",
}
"""The paper's four circuits, and the configuration that it matches to each ODE model."""


def random_circuit(genes: int, rng: np.random.Generator) -> gc.Circuit:
    """A ring of up to three genes, and others that hang on earlier ones; half as many edges again; one light."""
    names, core = [f"G{g + 1}" for g in range(genes)], min(genes, 3)
    edges = [((g - 1) % core if g < core else int(rng.integers(g)), g) for g in range(genes)]
    for target in rng.choice(genes, genes // 2, replace=False):
        others = [g for g in range(genes) if g != target and (g, target) not in edges and abs(g - target) <= 4]
        edges += [(int(rng.choice(others)), int(target))] if others else []
    document = {
        "free_run": "DD",
        "genes": names,
        "edges": [{"from": names[a], "to": names[b]} for a, b in edges],
        "lights": [{"to": names[0]}],
    }
    return parse_circuit(Node(document, "planted"), f"planted-{genes}")


def plant_clock(genes: int, seed: int) -> tuple[gc.Circuit, gc.Parameters]:
    """A circuit, and parameters with which it free-runs near 24 h, entrains, and has no gene stuck."""
    rng = np.random.default_rng([genes, seed])
    while True:
        circuit = random_circuit(genes, rng)
        delays = rng.integers(2, 20, (200_000, len(circuit.delay_names))) / 2
        delays = delays[np.all([delays[:, list(c)].sum(1) <= 24 for c in circuit.cycles], 0)][:20_000]
        gates = rng.integers(0, 2, (len(delays), len(circuit.pattern)))
        kept = np.arange(len(delays))
        for light, low, high in (("DD", 21, 27), ("LD12:12", 24, 24)):
            if kept.size:
                run = gc.simulate(
                    circuit,
                    gates=gates[kept],
                    delays=delays[kept],
                    light=light,
                    hours=240,
                    trajectories=True,
                    progress=False,
                )
                assert run.states is not None
                duty = run.states[:, -96:].mean(1)
                kept = kept[(run.period >= low) & (run.period <= high) & (np.abs(duty - 0.5) < 0.35).all(1)]
        if kept.size:
            chosen = dict(zip(circuit.delay_names, delays[kept[0]].tolist(), strict=True))
            return circuit, gc.Parameters("".join(map(str, gates[kept[0]])), chosen, dict.fromkeys(circuit.genes, 0.5))


def noisy_record(
    circuit: gc.Circuit,
    truth: gc.Parameters,
    light: str,
    seed: Sequence[int],
    knockout: str | None = None,
    hours: float = 120,
) -> gc.Record:
    """From day 10 of 12:12, smoothed over an hour, with Gaussian noise of 0.15 of the full swing.

    A knockout shares the scale of the wild type in the same light.
    """
    lost = [knockout] if knockout else []
    run = gc.simulate(circuit, truth, light=f"LD12:12,{light}@240", hours=240 + hours, knockout=lost, progress=False)
    assert run.states is not None
    levels = gaussian_filter1d(run.states.astype(float), 2, axis=0)[480:]
    levels += np.random.default_rng(seed).normal(0, 0.15, levels.shape)
    table = {"time": run.times[480:] - 240} | dict(zip(circuit.genes, levels.T, strict=True))
    return gc.read(
        table,
        light,
        name=f"{knockout} knockout" if knockout else light,
        knockout=lost,
        scale_as=light if lost else None,
    )


def synthetic(model: str) -> dict[str, Path]:
    """By light regime, the records of one of the paper's circuits for which independent optima exist."""
    folder = CHECKOUT / "tests" / "data" / "synthetic"
    free = gc.load_model(model).free_run
    return {"LD12:12": folder / f"{model}_LD.csv", free: folder / f"{model}_{free}.csv"}


def synthetic_records(model: str) -> list[gc.Record]:
    return [gc.read(path, light) for light, path in synthetic(model).items()]


def add_data_option(parser: ArgumentParser) -> None:
    """Public data are not part of the project. scripts/README.md says how to lay them out."""
    beside = CHECKOUT.parent / "shared" / "data"
    parser.add_argument("--data", type=Path, default=beside, help="the folder of public data; see scripts/README.md")


def row(*cells: object) -> None:
    """A line of a Markdown table."""
    print("| " + " | ".join(f"{c:.2g}" if isinstance(c, float) else str(c) for c in cells) + " |", flush=True)


def heading(title: str, *names: str) -> None:
    print(f"\n{title}\n")
    row(*names)
    row(*["---"] * len(names))
