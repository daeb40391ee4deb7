"""The TOML model format, version 1."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._errors import InputError, choices
from .._files import PathLike, bundled, read_text
from .._model.circuit import MAX_GENES, Circuit, Edge, LightInput, Parameters, check_pattern
from .toml import Node
from .topology import TOPOLOGY_READERS

FORMAT = 1
_KEYS = "format name description free_run period genes optional edges lights combine aliases parameters".split()
_SIGNS = {"free": "x", "activates": "0", "represses": "1"}
_JOINS = {"free": "x", "or": "0", "and": "1"}

Model = Circuit | PathLike


def models() -> list[str]:
    """The names of the built-in circuits."""
    return sorted(path.stem for path in bundled("models").glob("*.toml"))


def _path_of(model: PathLike) -> Path:
    return bundled("models") / f"{model}.toml" if model in models() else Path(model)


def load_model(model: Model) -> Circuit:
    """A circuit, from a built-in name, a TOML file, or the topology in a `.bnet` or `.sif` file."""
    if isinstance(model, Circuit):
        return model
    path = _path_of(model)
    if not path.is_file():
        raise InputError(
            f"Unknown model '{model}': it is neither built in nor a file. {choices(str(model), models())} "
            "Or give the path of a TOML file."
        )
    reader = TOPOLOGY_READERS.get(path.suffix.lower())
    return parse_circuit(Node(reader(path), str(path)) if reader else Node.read(path), path.stem)


def _delay_range(entry: Node, default: tuple[float, float | None]) -> tuple[float, float | None]:
    if "delay" not in entry.value:
        return default
    delay = entry.get("delay")
    ends = [item.number(0) for item in delay.items()]
    if len(ends) != (2 if isinstance(delay.value, list) else 1) or ends[0] > ends[-1]:
        delay.fail("write a fixed delay in hours, or a range as [shortest, longest].")
    return ends[0], ends[-1]


def _number_gates(wishes: list[Node | None]) -> list[int]:
    """Gates take the number that the file asks for, and the others fill the gaps in order."""
    asked: dict[int, int] = {}
    for i, wish in enumerate(wishes):
        if wish is not None:
            if wish.number(1) % 1 or wish.value > len(wishes) or wish.value - 1 in asked.values():
                wish.fail(f"gate numbers run from 1 to {len(wishes)}, each used once.")
            asked[i] = int(wish.value) - 1
    spare = iter(sorted(set(range(len(wishes))) - set(asked.values())))
    return [asked[i] if i in asked else next(spare) for i in range(len(wishes))]


def _join_gates(entry: Node | None, gene: str, count: int) -> list[tuple[str, Node | None]]:
    """The value and the wished number of each AND/OR gate of a gene."""
    if entry is None:
        return [("x", None)] * count
    if not count:
        entry.fail(f"{gene} has fewer than two regulators, so there is nothing to combine. Remove this line.")
    fields = entry.table(["logic", "gate"]) if isinstance(entry.value, dict) else {"logic": entry}
    logic = fields["logic"].items() if "logic" in fields else []
    values = [_JOINS[replace(n, value=n.string().lower()).string(_JOINS)] for n in logic] or ["x"]
    numbers = fields["gate"].items() if "gate" in fields else [None] * count
    if len(values) not in (1, count) or len(numbers) != count:
        entry.fail(f"{gene} has {count + 1} regulators, so list {count} gate(s).")
    return list(zip(values * (count // len(values)), numbers, strict=True))


def _parameters(circuit: Circuit, entry: Node) -> Parameters:
    entry.table(["gates", "delays", "thresholds"])

    def numbers(node: Node, names: tuple[str, ...]) -> dict[str, float]:
        given = node.table(names).values() if isinstance(node.value, dict) else node.items()
        if len(given) != len(names):
            node.fail(f"give {len(names)} values, for {', '.join(names)}.")
        ordered = [node.get(name) for name in names] if isinstance(node.value, dict) else given
        return {name: item.number(0) for name, item in zip(names, ordered, strict=True)}

    written = entry.get("gates", circuit.pattern)
    try:
        gates = check_pattern(circuit, written.value)
    except InputError as error:
        written.fail(f"{error} Put them in quotes.")
    if "x" in gates:
        written.fail("a parameter set needs every gate to be 0 or 1.")
    thresholds = numbers(entry.get("thresholds"), circuit.genes) if "thresholds" in entry.value else {}
    return Parameters(gates, numbers(entry.get("delays"), circuit.delay_names), thresholds)


def parse_circuit(root: Node, name: str) -> Circuit:
    root.check_format(FORMAT)
    root.table(_KEYS)
    genes = root.get("genes").strings()
    if not 0 < len(genes) <= MAX_GENES or len(set(genes)) < len(genes):
        root.get("genes").fail(f"list from 1 to {MAX_GENES} genes, each once.")

    edges: list[Edge] = []
    gates: list[tuple[str, Node | None]] = []
    for entry in root.get("edges", []).items():
        fields = entry.table(["from", "to", "sign", "delay", "gate"])
        edge = Edge(entry.get("from").string(genes), entry.get("to").string(genes), 0, *_delay_range(entry, (0, None)))
        if any((e.source, e.target) == (edge.source, edge.target) for e in edges):
            entry.fail(f"{edge.source} -> {edge.target} is listed twice. Remove one.")
        if edge.source == edge.target and edge.min_delay == 0:
            entry.fail(
                f"{edge.source} regulates itself, and with no delay it would predict itself for free. "
                "State a minimum, such as delay = [4, 24]."
            )
        edges.append(edge)
        gates.append((_SIGNS[entry.get("sign", "free").string(_SIGNS)], fields.get("gate")))

    combine, slots = root.get("combine", {}).table(genes), {}
    for gene in genes:
        own = _join_gates(combine.get(gene), gene, max(sum(e.target == gene for e in edges) - 1, 0))
        slots[gene] = range(len(gates), len(gates) + len(own))
        gates += own
    numbers = _number_gates([wish for _, wish in gates])

    lights: list[LightInput] = []
    for k, entry in enumerate(root.get("lights", []).items()):
        fields = entry.table(["name", "to", "pulse", "delay"])
        pulse = fields["pulse"].number(0) if "pulse" in fields else None
        delay = _delay_range(entry, (0, None if pulse is None else 0))
        lights.append(LightInput(entry.get("name", f"L{k + 1}").string(), entry.get("to").string(genes), pulse, *delay))
    if not edges and not lights:
        root.fail('the circuit has no edges. Add, for example, edges = [{ from = "A", to = "B" }].')

    aliases, taken = {}, set(genes)
    for gene, entry in root.get("aliases", {}).table(genes).items():
        aliases[gene] = entry.strings()
        if taken & set(aliases[gene]):
            entry.fail("a name can stand for only one gene.")
        taken |= set(aliases[gene])

    free_run = root.get("free_run", remedy='Add free_run = "DD" for a clock that runs freely in darkness, or "LL".')
    circuit = Circuit(
        name=root.get("name", name).string(),
        genes=genes,
        edges=tuple(replace(edge, gate=numbers[e]) for e, edge in enumerate(edges)),
        lights=tuple(lights),
        joins={gene: tuple(numbers[i] for i in slot) for gene, slot in slots.items() if slot},
        pattern="".join(gates[numbers.index(g)][0] for g in range(len(gates))),
        free_run=free_run.string(["DD", "LL"]),
        period=root.get("period", 24).number(0.01),
        description=str(root.get("description", "").value),
        optional=root.get("optional", []).strings(genes),
        aliases=aliases,
    )
    sets = {key: _parameters(circuit, entry) for key, entry in root.get("parameters", {}).table().items()}
    return replace(circuit, parameters=sets)


def circuit_document(circuit: Circuit) -> dict[str, Any]:
    """The inverse of `parse_circuit`."""
    signs, joins = ({value: word for word, value in words.items()} for words in (_SIGNS, _JOINS))

    def delay(link: Edge | LightInput) -> dict[str, Any]:
        return {} if link.max_delay is None else {"delay": [link.min_delay, link.max_delay]}

    return {
        "format": FORMAT,
        "name": circuit.name,
        "description": circuit.description,
        "free_run": circuit.free_run,
        "period": circuit.period,
        "genes": list(circuit.genes),
        "optional": list(circuit.optional),
        "edges": [
            {"from": e.source, "to": e.target, "sign": signs[circuit.pattern[e.gate]], "gate": e.gate + 1} | delay(e)
            for e in circuit.edges
        ],
        "lights": [
            {"name": k.name, "to": k.target} | ({} if k.pulse is None else {"pulse": k.pulse}) | delay(k)
            for k in circuit.lights
        ],
        "combine": {
            gene: {"logic": [joins[circuit.pattern[g]] for g in gates], "gate": [g + 1 for g in gates]}
            for gene, gates in circuit.joins.items()
        },
        "aliases": {gene: list(names) for gene, names in circuit.aliases.items()},
        "parameters": {
            key: {"gates": p.gates, "delays": p.delays} | ({"thresholds": p.thresholds} if p.thresholds else {})
            for key, p in circuit.parameters.items()
        },
    }


def model_toml(model: PathLike) -> str:
    """The text of a TOML model, or an imported topology written as one."""
    circuit, path = load_model(model), _path_of(model)
    if path.suffix.lower() not in TOPOLOGY_READERS:
        return read_text(path, megabytes=1)
    document = circuit_document(circuit)
    lines = [f"{key} = {json.dumps(document[key])}" for key in ("format", "name", "free_run", "period", "genes")]
    edges = [", ".join(f"{k} = {json.dumps(v)}" for k, v in e.items() if k != "gate") for e in document["edges"]]
    return "\n".join([*lines, "edges = [", *(f"  {{ {edge} }}," for edge in edges), "]", ""])
