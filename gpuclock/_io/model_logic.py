"""The `[combine]` and `[rules]` tables of a model file: how each gene's regulators meet."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from .._core.logic import AtLeast, Input, Term, terms_in
from .._errors import InputError, choices
from .rule_text import parse_rule
from .toml import Node

SIGNS = {"free": "x", "activates": "0", "represses": "1"}
JOINS = {"free": "x", "or": "0", "and": "1"}


class Gate(NamedTuple):
    """A gate before it has its place in the configuration."""

    digit: str  # 0, 1 or x
    wish: Node | None = None  # the number that the file asks for


class Combination(NamedTuple):
    """The logic of one gene."""

    gates: list[Gate]
    tree: Term | None = None  # None folds the regulators from the left


class WrittenRule(NamedTuple):
    """An entry of `[rules]`. The inputs of its tree are positions in `regulators`."""

    entry: Node
    tree: Term
    regulators: list[str]

    def negations(self, regulator: str) -> set[bool]:
        """Whether the rule has a regulator under NOT, bare, both, or not at all."""
        inputs = [term for term in terms_in(self.tree) if isinstance(term, Input)]
        return {term.negated for term in inputs if self.regulators[term.position] == regulator}


def read_rule(entry: Node, genes: Sequence[str]) -> WrittenRule:
    text = entry.string()
    try:
        tree, regulators = parse_rule(text)
    except InputError as error:
        entry.fail(str(error))
    for name in regulators:
        if name not in genes:
            entry.fail(f"'{name}' is not a gene of this circuit. {choices(name, genes)} Lights go under `lights`.")
    return WrittenRule(entry, tree, regulators)


def sign_in_rule(rule: WrittenRule, regulator: str, stated: Node | None) -> str:
    """The sign gate of an edge into a written rule. The rule decides, and a sign on the edge must agree."""
    negations = rule.negations(regulator)
    if not negations:
        rule.entry.fail(f"{regulator} has an edge to this gene but is not in its rule. Use it, or remove the edge.")
    digit = "1" if negations == {True} else "0"
    if stated is None:
        return digit
    if len(negations) > 1:
        stated.fail(f"the rule has {regulator} both with NOT and without, so this edge has no one sign. Leave it out.")
    wanted = SIGNS[stated.string(SIGNS)]
    if (wanted == "1") != (digit == "1"):
        spelling = f"NOT {regulator}" if wanted == "1" else f"{regulator} without NOT"
        stated.fail(f"this sign disagrees with the written rule. Write {spelling} there, or leave the sign out.")
    return wanted


def written_combination(rule: WrittenRule, regulators: Sequence[str]) -> Combination:
    """Point a rule's inputs at the gene's edges. A NOT that the edge's sign stands for is taken out."""

    def placed(term: Term) -> Term:
        if isinstance(term, AtLeast):
            return replace(term, parts=tuple(map(placed, term.parts)))
        name = rule.regulators[term.position]
        return Input(regulators.index(name), term.negated and len(rule.negations(name)) > 1)

    free = sum(len(term.gates) for term in terms_in(rule.tree) if isinstance(term, AtLeast))
    return Combination([Gate("x")] * free, placed(rule.tree))


def read_combination(entry: Node | None, gene: str, regulators: int) -> Combination:
    """An entry of `[combine]`. Without one, every AND/OR gate is free."""
    if entry is None:
        return Combination([Gate("x")] * max(regulators - 1, 0))
    if regulators < 2:
        entry.fail(f"{gene} has fewer than two regulators, so there is nothing to combine. Remove this line.")
    if isinstance(entry.value, str) and entry.value.lower().split()[:1] == ["at"]:
        return _counted(entry, gene, regulators)
    return Combination(_joins(entry, gene, regulators - 1))


def _counted(entry: Node, gene: str, regulators: int) -> Combination:
    inputs = tuple(map(Input, range(regulators)))
    words = " ".join(entry.value.lower().split())
    match = re.fullmatch(rf"at least (k|[0-9]{{1,4}})(?: of (?:n|{regulators}))?", words)
    if match and match[1] == "k":
        return Combination([Gate("x")] * (regulators - 1), AtLeast(1, inputs, tuple(range(regulators - 1))))
    if not match or not 1 <= int(match[1]) <= regulators:
        entry.fail(
            f'{gene} has {regulators} regulators. Write from "at least 1" to "at least {regulators}", '
            'or "at least k" to leave the number free.'
        )
    return Combination([], AtLeast(int(match[1]), inputs))


def _joins(entry: Node, gene: str, count: int) -> list[Gate]:
    fields = entry.table(["logic", "gate"]) if isinstance(entry.value, dict) else {"logic": entry}
    words = fields["logic"].items() if "logic" in fields else []
    digits = [_join_digit(word) for word in words] or ["x"]
    wishes = fields["gate"].items() if "gate" in fields else [None] * count
    if len(digits) not in (1, count) or len(wishes) != count:
        entry.fail(f"{gene} has {count + 1} regulators, so list {count} gate(s).")
    digits *= count // len(digits)
    return [Gate(digit, wish) for digit, wish in zip(digits, wishes, strict=True)]


def _join_digit(word: Node) -> str:
    text = word.string().lower()
    if text not in JOINS:
        word.fail(
            f"'{text}' is not known here. {choices(text, JOINS)} Or give the gene just \"at least 2\" or "
            '"at least k". A rule with brackets goes under [rules].'
        )
    return JOINS[text]
