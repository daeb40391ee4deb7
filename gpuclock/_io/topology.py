"""Who regulates whom, from a BoolNet or a SIF file.

Neither format has light inputs, a free-run regime or a period, so the circuit gets none, DD and 24 h.

A SIF file has lines of `regulator relation target ...`.
SIF has no logic, but CellNOpt and others write an AND as a node called `and1`, or as a source `A+!B`.
"""

import re
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from .._core.circuit import MAX_GENES
from .._core.wording import listed
from .._errors import DataWarning, InputError
from .._files import read_text
from .rule_text import quoted

_SELF_DELAY = [4, 24]

# BoolNet's own words.
FUNCTIONS = {"all", "any", "maj", "sumis", "sumgt", "sumlt", "timeis", "timegt", "timelt"}
CONSTANTS = {"true", "false"}
OPERATOR_WORDS = {"and", "or", "not", "xor", "nand", "nor", "xnor"}

Document = dict[str, Any]

_BNET_HEADER = re.compile(r"targets?\s*,\s*(factors?|functions?|rules?)\b", re.IGNORECASE)
_NAME = r"[\w.]+(?:-[\w.]+)*"
_TOKEN = re.compile(rf"{_NAME}|&&|\|\||\S")
_BETWEEN = {"&", "&&", "|", "||", "+", "*", "^", ","} | OPERATOR_WORDS - {"not"}
_BEFORE = {"!", "~", "not", "("}
_NEVER_GENES = {"and", "or", "not"}  # NOR, say, is a gene of tomato if it has a rule

_MOST_NODES = 1000  # genes and AND nodes together
_SIF_HEADER = re.compile(r"(source|from|regulator|node ?1)\s+[\w ]+\s+(target|to|node ?2)", re.IGNORECASE)
_REGULATES = r"(?:[-_ ]?regulat\w*)?"
_SIGNS = {
    "activates": rf"(activat|stimulat|induc|promot|enhanc|increas)\w*|(pos(itive(ly)?)?|up){_REGULATES}|\+1?|1|--?>",
    "represses": rf"(inhibit|repress|suppress|inactivat|decreas)\w*|(neg(ative(ly)?)?|down){_REGULATES}|[-−]1?|--?\|",
}
_UNSIGNED = re.compile(r"p[pdrm]|gl|(regulat|interact|bind|control)[-\w ]*|free|unknown|[?0]", re.IGNORECASE)
_NOT_A_GENE = re.compile(r"[-−+]?1?|->|-\||[-+]?\d*\.\d+|activat(es|ion)|inhibit(s|ion)|repress(es|ion)", re.IGNORECASE)
_AND_NODE = re.compile(r"and[-_ ]?\d*", re.IGNORECASE)
_OTHER_NODE = re.compile(r"(x?n?or|nand)[-_ ]?\d*", re.IGNORECASE)


class FileLine(NamedTuple):
    path: Path
    number: int
    text: str

    def fail(self, problem: str) -> NoReturn:
        raise InputError(f"{self.path}, line {self.number}: {problem}")


def _read_lines(path: Path) -> list[FileLine]:
    """The lines that hold more than a comment, or the empty cells that a spreadsheet leaves."""
    texts = (text.split("#")[0].strip() for text in read_text(path, megabytes=1).split("\n"))
    lines = [FileLine(path, number, text) for number, text in enumerate(texts, 1) if text.strip(",; \t")]
    if not lines:
        raise InputError(f"{path} is empty, or holds only comments. Check that it is the right file.")
    return lines


def _wiring_document(genes: Iterable[str], signs: Mapping[tuple[str, str], str | None]) -> Document:
    """`signs` is by regulator and target. None leaves the sign to a written rule."""
    edges = []
    for (source, target), sign in signs.items():
        edge: Document = {"from": source, "to": target} | ({"sign": sign} if sign else {})
        edges.append(edge | ({"delay": _SELF_DELAY} if source == target else {}))
    return {"free_run": "DD", "period": 24, "genes": list(dict.fromkeys(genes)), "edges": edges}


def _is_constant(word: str) -> bool:
    return word.lower() in CONSTANTS or re.fullmatch(r"[\d.]+", word) is not None


def _regulators(line: FileLine, rule: str, targets: Collection[str]) -> list[str]:
    """The genes in a rule. Values and operators must alternate, so that no word is mistaken for a gene."""
    tokens, names, depth, value_due = _TOKEN.findall(rule), [], 0, True
    for token, following in zip(tokens, [*tokens[1:], ""], strict=False):
        word = token.lower()
        depth += (token == "(") - (token == ")")
        if not value_due and depth >= 0 and (token == ")" or word in _BETWEEN):
            value_due = token != ")"
        elif value_due and (word in _BEFORE or (following == "(" and word in FUNCTIONS | OPERATOR_WORDS)):
            continue
        elif value_due and re.fullmatch(_NAME, token) and (token in targets or word not in OPERATOR_WORDS):
            if "-" in token and token not in targets:
                line.fail(f"'{token}' may be one gene or two. Give it a rule of its own, or write _ for the hyphen.")
            names.append(token)
            value_due = False
        else:
            line.fail(f"'{token}' is out of place in this rule. Write 'gene, rule', such as 'A, B & !C'.")
    if value_due or depth:
        line.fail("the rule is unfinished, or a bracket is left open. Write 'gene, rule', such as 'A, B & !C'.")
    return [name for name in names if not _is_constant(name)]


def _rules(path: Path) -> dict[str, tuple[FileLine, str]]:
    """Per gene, its line and its rule without the delays."""
    rules: dict[str, tuple[FileLine, str]] = {}
    for line in _read_lines(path):
        if _BNET_HEADER.match(line.text):
            continue
        match = re.fullmatch(rf"({_NAME})\s*,(.*)", line.text)
        if not match:
            line.fail("expected 'gene, rule', such as 'A, B & !C'.")
        target = match[1]
        if target.lower() in _NEVER_GENES or _is_constant(target):
            line.fail(f"'{target}' is an operator or a constant, so it cannot be a gene. Rename it.")
        if target in rules:
            line.fail(
                f"{target} has two rules, here and on line {rules[target][0].number}, and a gene can have only one. "
                "Remove one, or join them with & or |."
            )
        rules[target] = line, re.sub(r"\[[^][]*\]", " ", match[2]).strip()
    return rules


def read_bnet(path: Path) -> Document:
    """Every gate is left free. A gene that merely copies itself is an input."""
    rules, signs = _rules(path), {}
    for target, (line, rule) in rules.items():
        if rule != target:
            signs |= {(source, target): "free" for source in _regulators(line, rule, rules)}
    return _wiring_document([*rules, *(source for source, _ in signs)], signs)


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
    nodes, links, lines = {}, [], _read_lines(path)
    for line in lines[1:] if _SIF_HEADER.fullmatch(lines[0].text) else lines:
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
    relations = dict.fromkeys(_cells(link.line)[1] for link in links if link.sign == "free")
    if unknown := [f"'{relation}'" for relation in relations if not _UNSIGNED.fullmatch(relation)]:
        advice = "Write activates or inhibits for a known sign, and regulates for a free one."
        warnings.warn(f"{path}: the sign of {listed(unknown)} is not known, so it is free. {advice}", DataWarning, 2)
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
    return _wiring_document(genes, stated) | {"combine": combine, "rules": rules}
