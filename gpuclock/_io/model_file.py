"""Finding, loading and writing model files.

Format 2 adds shared delays, optional edges, "at least k", written rules, and genes that stand for several columns.
Format 3 adds acute light inputs. A circuit is written in the lowest format that holds it.
"""

import os
from pathlib import Path
from typing import Any

from .._core.circuit import Circuit, Edge, LightInput, edge_signs
from .._errors import InputError, choices
from .._files import PathLike, bundled, is_xml, read_bytes, read_text
from .model_parser import JOINS, PER_REGULATOR, parse_circuit
from .rule_text import rule_text
from .toml import Node, toml_text
from .topology import read_bnet, read_sif

Model = Circuit | PathLike
Document = dict[str, Any]
TOPOLOGY_READERS = {".bnet": read_bnet, ".sif": read_sif}

_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".mat", ".gz")
_OTHER_KINDS = {b"{": "JSON", b"PK": "a zip archive", b"%PDF": "a PDF", b"digraph": "a Graphviz graph"}
_FORMATS = "A circuit is a built-in name, a TOML file (.toml), BoolNet rules (.bnet) or a list of edges (.sif)."


def models() -> list[str]:
    """The names of the built-in circuits."""
    return sorted(path.stem for path in bundled("models").glob("*.toml"))


def _path_of(model: PathLike) -> Path:
    return bundled("models") / f"{model}.toml" if model in models() else Path(model)


def load_model(model: Model) -> Circuit:
    """Load a circuit.

    Args:
        model: A built-in name, a TOML file, or a `.bnet` or `.sif` file to take the wiring from.
            A `Circuit` is returned as it is.
    """
    if isinstance(model, Circuit):
        return model
    if not isinstance(model, str | os.PathLike):
        raise InputError(
            f"A model is a built-in name, the path of a file or a Circuit, not {type(model).__name__}. "
            f"{choices('', models())}"
        )
    path = _path_of(model)
    if not os.path.isfile(path):
        raise InputError(
            f"Unknown model '{model}': it is neither built in nor a file. {choices(str(model), models())} "
            "Or give the path of a TOML file."
        )
    if path.suffix.lower() in _TABLE_SUFFIXES:
        raise InputError(f"{path} is a table, not a model. Give the model first, and then the data.")
    if is_xml(path):
        raise InputError(
            f"{path} is XML, not a Boolean circuit. If it is an ODE model in SBML, `digitise` makes a circuit of it, "
            f"and `generate`, `analyse`, `fit-constants` and `gpuclock.ode` take it as it is. {_FORMATS}"
        )
    reader = TOPOLOGY_READERS.get(path.suffix.lower())
    return parse_circuit(Node(reader(path), str(path)) if reader else _toml_document(path), path.stem)


def _toml_document(path: Path) -> Node:
    """A file of any other name is tried as TOML, but is not told how to mend its TOML."""
    try:
        return Node.read(path)
    except InputError as error:
        if path.suffix.lower() == ".toml":
            raise
        start = read_bytes(path, megabytes=500)[:200].lstrip()
        kinds = [kind for mark, kind in _OTHER_KINDS.items() if start.startswith(mark)]
        kind = kinds[0] if kinds else f"a {path.suffix} file" if path.suffix else "a file with no extension"
        raise InputError(f"{path} is {kind}, and cannot be read as a circuit. {_FORMATS}") from error


def _delay_range(link: Edge | LightInput) -> Document:
    return {} if link.max_delay is None else {"delay": [link.min_delay, link.max_delay]}


def _edge_entry(edge: Edge, sign: str) -> Document:
    entry: Document = {"from": edge.source, "to": edge.target, "sign": sign, "gate": edge.gate + 1}
    if sign == "both":
        del entry["sign"]
    if edge.keep is not None:
        entry["optional"] = True
    if edge.share is not None:
        entry["share"] = edge.share
    return entry | _delay_range(edge)


def _light_entry(light: LightInput) -> Document:
    pulse = {} if light.pulse is None else {"pulse": light.pulse}
    acute = {"acute": True} if light.acute else {}
    return {"name": light.name, "to": light.target} | pulse | _delay_range(light) | acute


def _combine_table(circuit: Circuit) -> Document:
    words = {digit: word for word, digit in JOINS.items()}
    return {
        gene: {"logic": [words[circuit.pattern[gate]] for gate in gates], "gate": [gate + 1 for gate in gates]}
        for gene, gates in circuit.joins.items()
        if gene not in circuit.trees
    }


def _written_rule(circuit: Circuit, gene: str) -> str:
    edges = [edge for edge in circuit.edges if edge.target == gene]
    repressors = [circuit.pattern[edge.gate] == "1" for edge in edges]
    return rule_text(circuit.trees[gene], [edge.source for edge in edges], repressors)


def _format_2_tables(circuit: Circuit) -> Document:
    tables: Document = {}
    if any(edge.keep is not None for edge in circuit.edges):
        tables["charge"] = circuit.charge
    if circuit.trees:
        tables["rules"] = {gene: _written_rule(circuit, gene) for gene in circuit.trees}
    if circuit.columns:
        tables["columns"] = {gene: list(members) for gene, members in circuit.columns.items()}
    return tables


def circuit_document(circuit: Circuit) -> Document:
    """The inverse of `parse_circuit`, with every default spelt out."""
    additions = _format_2_tables(circuit)
    version = 2 if additions or any(edge.share for edge in circuit.edges) else 1
    return {
        "format": 3 if any(light.acute for light in circuit.lights) else version,
        "name": circuit.name,
        "description": circuit.description,
        "free_run": circuit.free_run,
        "period": circuit.period,
        "genes": list(circuit.genes),
        "optional": list(circuit.optional),
        "edges": [_edge_entry(edge, sign) for edge, sign in zip(circuit.edges, edge_signs(circuit), strict=True)],
        "lights": [_light_entry(light) for light in circuit.lights],
        "combine": _combine_table(circuit),
        "aliases": {gene: list(names) for gene, names in circuit.aliases.items()},
        "parameters": {
            key: {"gates": one.gates, "delays": one.delays} | ({"thresholds": one.thresholds} if one.thresholds else {})
            for key, one in circuit.parameters.items()
        },
    } | additions


def _without_gate_numbers(document: Document) -> Document:
    edges = [{key: value for key, value in edge.items() if key != "gate"} for edge in document["edges"]]
    logic = {gene: entry["logic"] for gene, entry in document["combine"].items()}
    combine = {gene: words if len(set(words)) > 1 else words[0] for gene, words in logic.items()}
    return document | {"edges": edges, "combine": {gene: word for gene, word in combine.items() if word != "free"}}


def _with_delays_per_regulator(document: Document) -> Document:
    edges = [{key: value for key, value in edge.items() if key != "share"} for edge in document["edges"]]
    head = {key: document[key] for key in ("format", "name", "description", "free_run", "period", "genes")}
    return head | {"delays": PER_REGULATOR} | document | {"edges": edges}


def circuit_toml(circuit: Circuit) -> str:
    """A model file for people to edit: it leaves out whatever would be the same without being said."""
    full = document = circuit_document(circuit)
    shared = any(edge.share for edge in circuit.edges)
    for shorten in [_without_gate_numbers] + [_with_delays_per_regulator] * shared:
        try:
            if circuit_document(parse_circuit(Node(shorten(document), circuit.name), circuit.name)) == full:
                document = shorten(document)
        except InputError:  # the shorter form is no circuit at all
            continue
    return toml_text({key: value for key, value in document.items() if value not in ("", [], {})})


def model_toml(model: PathLike) -> str:
    """The text of a TOML model, or an imported topology written as one."""
    circuit, path = load_model(model), _path_of(model)
    return circuit_toml(circuit) if path.suffix.lower() in TOPOLOGY_READERS else read_text(path, megabytes=1)
