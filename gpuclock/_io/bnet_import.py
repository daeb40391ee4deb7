"""Who regulates whom, from a BoolNet file."""

import re
from collections.abc import Collection
from pathlib import Path

from .boolnet import CONSTANTS, FUNCTIONS, OPERATOR_WORDS
from .topology import Document, FileLine, read_lines, wiring_document

_HEADER = re.compile(r"targets?\s*,\s*(factors?|functions?|rules?)\b", re.IGNORECASE)
_NAME = r"[\w.]+(?:-[\w.]+)*"
_TOKEN = re.compile(rf"{_NAME}|&&|\|\||\S")
_BETWEEN = {"&", "&&", "|", "||", "+", "*", "^", ","} | OPERATOR_WORDS - {"not"}
_BEFORE = {"!", "~", "not", "("}
_NEVER_GENES = {"and", "or", "not"}  # NOR, say, is a gene of tomato if it has a rule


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
    for line in read_lines(path):
        if _HEADER.match(line.text):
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
    return wiring_document([*rules, *(source for source, _ in signs)], signs)
