"""Clocks with known equations, and the noisy experiments that `held_out.py` runs on them."""

import zlib
from typing import NamedTuple

import numpy as np
from common import GENERATING

import gpuclock as gc
from gpuclock import ode
from gpuclock._core.light import Light
from gpuclock._io.model_parser import parse_circuit
from gpuclock._io.toml import Node

NOISE = 0.15
INTERVAL = 2.0
REPLICATES = 2
_RUN_IN_DAYS = 30
_STORE = [("-> P", "0.3 * (1 - L)"), ("P ->", "(0.3 * (1 - L) + L) * P")]


class Clock(NamedTuple):
    truth: ode.Model
    circuit: gc.Circuit


class Experiment(NamedTuple):
    light: str
    hours: float
    knockout: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return f"{self.knockout[0]} knockout" if self.knockout else self.light


def _circuit(name: str, free_run: str, edges: str, lit: list[str]) -> gc.Circuit:
    """A circuit with every sign and every gate left free."""
    pairs = [edge.split(">") for edge in edges.split()]
    own_delay = {"delay": [4, 24]}
    document = {
        "free_run": free_run,
        "period": 26,
        "genes": list(dict.fromkeys(target for _, target in pairs)),
        "edges": [{"from": source, "to": target} | (own_delay if source == target else {}) for source, target in pairs],
        "lights": [{"to": gene} for gene in lit],
    }
    return parse_circuit(Node(document, name), name)


def _plant() -> Clock:
    """Four gene groups that compete for promoters, with two acute responses. Its form follows De Caluwé et al. 2016."""
    transcription = {
        "CL": "(4.6 + 3 * L * P) / (1 + (P97p / 0.16)^2 + (P51p / 1.2)^2)",
        "P97": "(5 * L * P + 1.3 + 1.5 * act(CLp, 0.2, 2)) / (1 + (P51p / 0.2)^2 + (ELp / 0.3)^2)",
        "P51": "1 / (1 + (CLp / 0.5)^2 + (P51p / 2)^2)",
        "EL": "1.5 * L / (1 + (CLp / 0.4)^2 + (P51p / 1.9)^2 + (ELp / 1.9)^2)",
    }
    decay = {"CL": "(0.2 + 0.3 * L)", "P97": "0.4", "P51": "0.6", "EL": "0.6"}
    translation = {"CL": "(0.8 + 0.4 * L)", "P97": "1", "P51": "0.6", "EL": "1"}
    turnover = {"CL": "0.7", "P97": "(0.5 - 0.2 * L)", "P51": "(0.5 + 0.3 * L)", "EL": "(1.2 - 0.8 * L)"}
    reactions = list(_STORE)
    for gene, rate in transcription.items():
        reactions += [(f"-> {gene}", rate), (f"{gene} ->", f"{decay[gene]} * {gene}")]
        reactions += [(f"-> {gene}p", f"{translation[gene]} * {gene}"), (f"{gene}p ->", f"{turnover[gene]} * {gene}p")]
    species = dict.fromkeys([*transcription, *(f"{gene}p" for gene in transcription), "P"], 0.5)
    truth = ode.Model(species, {}, reactions, genes={gene: gene for gene in transcription}, free_run="LL")
    edges = "P97>CL P51>CL CL>P97 P51>P97 EL>P97 CL>P51 CL>EL P51>EL"
    return Clock(truth, _circuit("plant-4group", "LL", edges, ["CL", "P97", "EL"]))


def _ring() -> Clock:
    """An invented ring of three repressors that runs in darkness, with an acute response, and a gene that it drives."""
    transcription = {
        "A": "0.02 + (1 + 2.5 * L * P) * rep(Cp, 0.6, 3)",
        "B": "0.01 + 0.9 * rep(Ap, 0.7, 3)",
        "C": "0.02 + (0.8 + 0.2 * L) * rep(Bp, 0.5, 3) * (0.4 + 0.6 * act(Dp, 0.4, 2))",
        "D": "0.02 + 1.2 * act(Ap, 1, 2)",
    }
    reactions = list(_STORE)
    for gene, rate in transcription.items():
        reactions += [(f"-> {gene}", rate), (f"{gene} ->", f"0.45 * {gene}")]
        reactions += [(f"-> {gene}p", f"0.5 * {gene}"), (f"{gene}p ->", f"2.6 * mm({gene}p, 4)")]
    species = dict.fromkeys([*transcription, *(f"{gene}p" for gene in transcription), "P"], 0.5) | {"A": 2.0}
    truth = ode.Model(species, {}, reactions, genes={gene: gene for gene in transcription}, free_run="DD")
    return Clock(truth, _circuit("ring", "DD", "C>A A>B B>C D>C A>D", ["A", "C"]))


def _mammal() -> Clock:
    """Two interlocked loops, in which activators and repressors compete for E-boxes and light induces Per at dawn."""
    transcription = {
        "Per": "0.03 + 1.2 * Bmalp / (0.3 + Bmalp + (Cryp / 0.35)^3) + (0.12 + 1.2 * P) * L",
        "Rev": "0.01 + 1.5 * act(Bmalp, 0.6, 2) * rep(Perp, 0.7, 3)",
        "Cry": "0.05 + 0.6 * rep(Revp, 0.5, 2)",
        "Bmal": "0.1 + 0.7 * rep(Revp, 0.9, 2)",
    }
    decay = {"Per": 0.4, "Rev": 0.6, "Cry": 0.3, "Bmal": 0.35}
    reactions = list(_STORE)
    for gene, rate in transcription.items():
        reactions += [(f"-> {gene}", rate), (f"{gene} ->", f"{decay[gene]} * {gene}")]
        reactions += [(f"-> {gene}c", gene), (f"{gene}c -> {gene}p", f"{gene}c"), (f"{gene}p ->", f"{gene}p")]
    species = dict.fromkeys([f"{gene}{form}" for gene in transcription for form in ("", "c", "p")], 0.5)
    genes = {gene: gene for gene in transcription}
    truth = ode.Model(species | {"P": 0.5, "Per": 2.0}, {}, reactions, genes=genes, free_run="DD")
    return Clock(truth, _circuit("mammal", "DD", "Rev>Bmal Rev>Cry Cry>Per Bmal>Per Per>Rev Bmal>Rev", ["Per"]))


def _fly() -> Clock:
    """Two proteins that repress only as a pair. Light destroys one of them, and touches no transcript."""
    transcription = {
        "tim": "0.02 + 0.9 * act(Clkp, 0.5, 1) * rep(pair, 0.5, 4)",
        "Clk": "0.05 + 0.8 * rep(vrip, 2, 2)",
        "per": "0.02 + 0.7 * act(Clkp, 0.4, 1) * rep(pair, 0.6, 4)",
        "vri": "0.02 + 1.1 * rep(pair, 0.45, 3)",
    }
    reactions = [("perp + timp -> dimer", "0.75 * perp * timp"), ("dimer -> pair", "0.25 * dimer")]
    reactions += [("pair ->", "0.15 * mm(pair, 0.1) + (0.025 + 0.05 * L) * pair"), ("timp ->", "0.3 * L * timp")]
    for gene, rate in transcription.items():
        reactions += [(f"-> {gene}", rate), (f"{gene} ->", f"0.35 * {gene}")]
        reactions += [(f"-> {gene}p", f"0.25 * {gene}"), (f"{gene}p ->", f"0.15 * {gene}p")]
    species = dict.fromkeys([*transcription, *(f"{gene}p" for gene in transcription), "dimer", "pair"], 0.5)
    genes = {gene: gene for gene in transcription}
    truth = ode.Model(species, {}, reactions, genes=genes, free_run="DD")
    edges = "per>tim tim>tim Clk>tim vri>Clk tim>per per>per Clk>per per>vri tim>vri"
    return Clock(truth, _circuit("fly", "DD", edges, ["tim"]))


_OURS = {"plant-4group": _plant, "ring": _ring, "mammal": _mammal, "fly": _fly}
NAMES = (*GENERATING, *_OURS)


def clock(name: str) -> Clock:
    return Clock(ode.load(name), gc.load_model(name)) if name in GENERATING else _OURS[name]()


def experiments(circuit: gc.Circuit) -> tuple[list[Experiment], list[Experiment]]:
    """What to train on, and what to test on. The last gene's knockout is kept for the test."""
    released = f"LD12:12,{circuit.free_run}@24"
    knockouts = [Experiment(released, 72, (gene,)) for gene in circuit.genes]
    training = [Experiment("LD8:16", 48), Experiment("LD16:8", 48), Experiment(circuit.free_run, 96)]
    return [*training, *knockouts[:-1][:2]], [Experiment("LD4:20", 48), Experiment("LD12:12", 48), knockouts[-1]]


def levels(
    model: ode.Model,
    experiment: Experiment,
    switched: bool = False,
    interval: float = INTERVAL,
    knockdown: dict[str, float] | None = None,
) -> dict[str, np.ndarray]:
    """Each gene at the sampling times, by the public calls alone.

    The organism has lived under the experiment's first light cycle, or 12:12, with the experiment's genotype.
    If `switched`, it was a wild type in 12:12 until time 0 instead, as in `ode.generate`.
    """
    shares = dict.fromkeys(experiment.knockout, 0.0) | (knockdown or {})
    mutant = model.knockdown(shares)
    cycle = experiment.light.split(",")[0] if experiment.light.startswith("LD") else "LD12:12"
    hours = np.arange(0, 120 + interval / 2, interval)  # one length for every run, so that the solver is compiled once
    before, regime = (model, "LD12:12") if switched else (mutant, cycle)
    whole_days = hours * (1 - 120 % Light.parse(regime).days[0] / 120)
    for _ in range(_RUN_IN_DAYS // 5):
        before = before.with_initial(np.maximum(ode.trajectory(before, whole_days, regime)[-1], 0))
    states = ode.trajectory(before.knockdown(shares) if switched else before, hours, experiment.light)
    observed = model.observe(np.asarray(states, float))[hours <= experiment.hours]
    return dict(zip(model.genes, observed.T, strict=True))


def measure(
    truth: dict[str, np.ndarray], experiment: Experiment, free_run: str, seed: int, noise: float = NOISE
) -> gc.Record:
    """A record with replicates and log-normal noise."""
    rng = np.random.default_rng([seed, zlib.crc32(experiment.name.encode())])
    table = {"time": np.repeat(np.arange(0, experiment.hours + 0.1, INTERVAL), REPLICATES)}
    for gene, values in truth.items():
        repeated = np.repeat(values, REPLICATES)
        table[gene] = repeated * rng.lognormal(-(noise**2) / 2, noise, repeated.size)
    scale_as = free_run if experiment.knockout else None
    return gc.read(table, experiment.light, name=experiment.name, knockout=experiment.knockout, scale_as=scale_as)
