"""Who regulates whom, from a SIF file: lines of `regulator relation target ...`.

SIF has no logic, but CellNOpt and others write an AND as a node called `and1`, or as a source `A+!B`.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from .._core.circuit import MAX_GENES
from .._errors import InputError
from .boolnet import OPERATOR_WORDS
from .rule_text import quoted
from .topology import Document, FileLine, read_lines, wiring_document

_MOST_NODES = 1000  # genes and AND nodes together
_HEADER = re.compile(r"(source|from|regulator|node ?1)\s+[\w ]+\s+(target|to|node ?2)", re.IGNORECASE)
_SIGNS = {"activates": r"activat\w*|stimulat\w*|\+1?|1|->", "represses": r"(inhibit|repress)\w*|[-−]1?|-\|"}
_NOT_A_GENE = re.compile(r"[-−+]?1?|->|-\||[-+]?\d*\.\d+|activat(es|ion)|inhibit(s|ion)|repress(es|ion)", re.IGNORECASE)
_AND_NODE = re.compile(r"and[-_ ]?\d*", re.IGNORECASE)
_OTHER_NODE = re.compile(r"(x?n?or|nand)[-_ ]?\d*", re.IGNORECASE)


class _Link(NamedTuple):
    line: FileLine
    source: str
    sign: str
    target: str


class _Literal(NamedTuple):
    gene: str
    negated: bool


def _cells(line: FileLine) -> list[str]:
    cells = [cell.strip().strip('"') for cell in line.text.split("\t" if "\t" in line.text else None)]
    cells = [cell for cell in cells if cell]
    if len(cells) == 2 or re.search("[,;]", line.text) or (cells[1:] and cells[1].lower() in OPERATOR_WORDS | {"&"}):
        line.fail(
            "expected 'regulator relation target' with spaces or tabs between, such as 'A inhibits B'. "
            "Write regulators that act together as A+B, with no spaces."
        )
    return cells


def _links(path: Path) -> tuple[dict[str, FileLine], list[_Link]]:
    """Every node, with the line on which it first appears, and every link."""
    nodes, links, lines = {}, [], read_lines(path)
    for line in lines[1:] if _HEADER.fullmatch(lines[0].text) else lines:
        cells = _cells(line)
        for node in cells[:1] + cells[2:]:
            nodes.setdefault(node, line)
        for target in cells[2:]:
            signs = [sign for sign, words in _SIGNS.items() if re.fullmatch(words, cells[1].lower())]
            links.append(_Link(line, cells[0], signs[0] if signs else "free", target))
    sources = {link.source for link in links}
    for link in links:
        if _NOT_A_GENE.fullmatch(link.target) and link.target not in sources:
            link.line.fail(
                f"'{link.target}' stands where a target should, but looks like a sign or a weight. Write "
                "'regulator relation target', such as 'A -1 B', and regulators that act together as A+B."
            )
    return nodes, links


def _literals(name: str) -> list[_Literal]:
    """The genes in a source such as `A+!B`. A name such as `Ca2+` is one gene."""
    parts = [part.strip() for part in re.split(r"\+|&+|\sand\s", name, flags=re.IGNORECASE)]
    literals = []
    for part in parts if all(parts) else [name]:
        gene = re.sub(r"^(!|~|not\s)\s*(?=\S)", "", part, flags=re.IGNORECASE)
        literals.append(_Literal(gene, gene != part))
    return literals


def _check_gene(name: str, line: FileLine, nodes: Collection[str], regulators: int) -> None:
    """Refuse a name that is logic of a kind that is not read."""
    words = re.split(r"[\s()]+", name.lower())
    alternatives = "|" in name and all(part.strip() in nodes for part in name.split("|"))
    gate = (_OTHER_NODE.fullmatch(name) and regulators > 1) or _AND_NODE.fullmatch(name)
    if {"and", "or", "not"}.intersection(words) or alternatives or gate or _literals(name) != [_Literal(name, False)]:
        line.fail(
            f"'{name}' looks like logic, not a gene. Only AND nodes between genes, and sources such as A+!B, are read. "
            "Rename it if it is a gene, or write the rule in a TOML model file."
        )


def _and_node(name: str, line: FileLine, links: Sequence[_Link]) -> list[_Literal]:
    """What must all hold for a node such as CellNOpt's `and1` to be ON."""
    inputs = [link for link in links if link.target == name]
    if len(inputs) < 2 or not any(link.source == name for link in links):
        line.fail(
            f"'{name}' is named like an AND node, which needs two inputs and a target. Add them, or rename it "
            "if it is a gene."
        )
    literals = []
    for link in inputs:
        own = _literals(link.source)
        if link.sign == "free" or len(own) > 1:
            link.line.fail(f"each input of the AND node '{name}' must be one gene with a sign. Use 1 or -1.")
        literals.append(_Literal(own[0].gene, own[0].negated != (link.sign == "represses")))
    return literals


def _rule(links: Sequence[_Link], meanings: Mapping[str, list[_Literal]]) -> str:
    """As in CellNOpt, the links into a gene that has an AND among them are alternatives."""
    alternatives = []
    for link in links:
        if link.sign == "free":
            group = next(other.source for other in links if len(meanings[other.source]) > 1)
            link.line.fail(f"{link.target} has the AND '{group}', so each link into it needs a sign. Use 1 or -1.")
        together = " AND ".join("NOT " * negated + quoted(gene) for gene, negated in meanings[link.source])
        alternatives.append("NOT " * (link.sign == "represses") + f"({together})")
    return " OR ".join(dict.fromkeys(alternatives))


def _link_signs(link: _Link, literals: Sequence[_Literal]) -> dict[tuple[str, str], str]:
    opposite = {"activates": "represses", "represses": "activates", "free": "free"}[link.sign]
    return {(gene, link.target): opposite if negated else link.sign for gene, negated in literals}


def read_sif(path: Path) -> Document:
    """A relation that says activation or inhibition fixes the sign; any other leaves it free."""
    nodes, links = _links(path)
    if len(nodes) > _MOST_NODES:
        raise InputError(f"{path} has {len(nodes):,} nodes, and a circuit at most {MAX_GENES} genes. Keep only those.")
    gates = {name: _and_node(name, line, links) for name, line in nodes.items() if _AND_NODE.fullmatch(name)}
    meanings = {name: gates.get(name) or _literals(name) for name in nodes}
    into: dict[str, list[_Link]] = {}
    signs: dict[tuple[str, str], str | None] = {}
    for link in links:
        if link.target not in gates:
            into.setdefault(link.target, []).append(link)
            for pair, sign in _link_signs(link, meanings[link.source]).items():
                signs[pair] = sign if signs.get(pair, sign) == sign else "free"
    genes = [literal.gene for name in nodes if name not in gates for literal in meanings[name]]
    for name, line in nodes.items():
        for gene in [name] if name in into else [literal.gene for literal in meanings[name]]:
            _check_gene(gene, line, nodes, len(into.get(gene, ())))
    logic = {gene: own for gene, own in into.items() if any(len(meanings[link.source]) > 1 for link in own)}
    return _with_logic(genes, signs, logic, meanings)


def _with_logic(
    genes: Sequence[str],
    signs: Mapping[tuple[str, str], str | None],
    logic: Mapping[str, list[_Link]],
    meanings: Mapping[str, list[_Literal]],
) -> Document:
    """`logic` holds the links into each gene that has an AND among them. A lone AND needs no written rule."""
    combine, rules = {}, {}
    for gene, links in logic.items():
        rules[gene] = _rule(links, meanings)
        literals = meanings[links[0].source]
        if len(links) == 1 and len({literal.gene for literal in literals}) == len(literals):
            combine[gene] = "and" if links[0].sign == "activates" else "or"
            del rules[gene]
    stated = {pair: None if pair[1] in rules else sign for pair, sign in signs.items()}
    return wiring_document(genes, stated) | {"combine": combine, "rules": rules}
