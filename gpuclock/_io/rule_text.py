"""Rules written out with brackets, such as `A AND NOT (B OR C)`, to and from trees.

    rule    = all { OR all }  |  factor { AND/OR factor }
    all     = factor { AND factor }
    factor  = NOT factor  |  ( rule )  |  at least NUMBER of ( rule, ... )  |  gene

NOT is moved onto the genes as the rule is read, so a tree has no other negation.
"""

import json
import re
from collections.abc import Sequence
from typing import NoReturn

from .._core.logic import AtLeast, Input, Term
from .._core.wording import phrase
from .._errors import InputError

MAX_WORDS = 1000
MAX_DEPTH = 30

_TOKEN = re.compile(r"""\s*("(?:[^"\\]|\\.)*"|'[^']*'|&&|\|\||[^\s()&|!~,"']+|\S)""")
_SYMBOLS = {"&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "~": "not"}
_KEYWORDS = {"and", "or", "not", "and/or", "at", "(", ")", ",", '"', "'", ""}
_FREE = "and/or"


class _Parser:
    """Recursive descent. Each method takes whether its part stands under a NOT, and how deep in brackets."""

    def __init__(self, text: str) -> None:
        self.tokens: list[str] = _TOKEN.findall(text)
        self.place = 0
        self.names: list[str] = []
        self.gates = 0

    def peek(self) -> str:
        token = self.tokens[self.place].lower() if self.place < len(self.tokens) else ""
        return _SYMBOLS.get(token, token)

    def accept(self, word: str) -> bool:
        found = self.peek() == word
        self.place += found
        return found

    def expect(self, word: str) -> None:
        if not self.accept(word):
            self.fail(f"'{word}'")

    def fail(self, expected: str) -> NoReturn:
        found = f"'{self.tokens[self.place]}'" if self.peek() else "the end"
        hint = " Put brackets around AND/OR where it meets AND or OR." * (_FREE in map(str.lower, self.tokens))
        raise InputError(f"expected {expected} but found {found}. Write a rule such as A AND NOT (B OR C).{hint}")

    def new_gates(self, count: int, negated: bool) -> tuple[int, ...]:
        """A branch takes its gates once its parts have theirs."""
        if negated:
            raise InputError("NOT cannot stand before a bracket that has free logic. Put NOT on the genes inside.")
        self.gates += count
        return tuple(range(self.gates - count, self.gates))

    def rule(self, negated: bool, depth: int) -> Term:
        term = self.factor(negated, depth)
        if self.peek() == _FREE:
            while self.accept(_FREE):
                depth += 1
                parts = term, self.factor(negated, depth)
                term = AtLeast(1, parts, self.new_gates(1, negated))
            return term
        alternatives = [self.all(term, negated, depth)]
        while self.accept("or"):
            alternatives.append(self.all(self.factor(negated, depth), negated, depth))
        return _at_least(1, alternatives, negated)

    def all(self, first: Term, negated: bool, depth: int) -> Term:
        factors = [first]
        while self.accept("and"):
            factors.append(self.factor(negated, depth))
        return _at_least(len(factors), factors, negated)

    def factor(self, negated: bool, depth: int) -> Term:
        if depth > MAX_DEPTH:
            raise InputError(f"the rule is nested more than {MAX_DEPTH} deep, the limit. Simplify it.")
        while self.accept("not"):
            negated = not negated
        if self.accept("at"):
            return self.count(negated, depth + 1)
        if self.accept("("):
            term = self.rule(negated, depth + 1)
            self.expect(")")
            return term
        return self.gene(negated)

    def count(self, negated: bool, depth: int) -> Term:
        self.expect("least")
        number = self.peek()
        if not re.fullmatch(r"k|[0-9]{1,4}", number):
            self.fail("a number, or k to leave it free,")
        self.place += 1
        self.expect("of")
        self.expect("(")
        parts = [self.rule(negated, depth)]
        while self.accept(","):
            parts.append(self.rule(negated, depth))
        self.expect(")")
        if number == "k":
            return AtLeast(1, tuple(parts), self.new_gates(len(parts) - 1, negated)) if parts[1:] else parts[0]
        if not 1 <= int(number) <= len(parts):
            raise InputError(f"'at least {number}' has {len(parts)} to count. Use a number from 1 to {len(parts)}.")
        return _at_least(int(number), parts, negated)

    def gene(self, negated: bool) -> Input:
        if self.peek() in _KEYWORDS:
            self.fail("a gene")
        name = self.tokens[self.place]
        try:
            name = json.loads(name) if name[0] == '"' else name.strip("'")
        except json.JSONDecodeError:
            self.fail("a gene")
        self.place += 1
        if name not in self.names:
            self.names.append(name)
        return Input(self.names.index(name), negated)


def _at_least(least: int, parts: Sequence[Term], negated: bool) -> Term:
    """NOT (at least k of n are ON) is: at least n - k + 1 are OFF. The parts are negated already."""
    if len(parts) == 1:
        return parts[0]
    return AtLeast(len(parts) - least + 1 if negated else least, tuple(parts))


def parse_rule(text: str) -> tuple[Term, list[str]]:
    """The tree of a rule, and the names that the positions of its inputs refer to."""
    parser = _Parser(text)
    if len(parser.tokens) > MAX_WORDS:
        raise InputError(f"the rule has more than {MAX_WORDS:,} words and brackets, the limit. Simplify it.")
    tree = parser.rule(negated=False, depth=0)
    if parser.peek():
        parser.fail("AND, OR or the end")
    return tree, parser.names


def quoted(name: str) -> str:
    """A gene's name as a rule must spell it."""
    plain = re.fullmatch(r"[\w./+-]+", name) and name.lower() not in _KEYWORDS
    return name if plain else json.dumps(name, ensure_ascii=False)


def rule_text(tree: Term, regulators: Sequence[str], repressors: Sequence[bool]) -> str:
    """The inverse of `parse_rule`, with a NOT for each regulator whose edge represses."""

    def name(term: Input) -> str:
        return "NOT " * (term.negated != repressors[term.position]) + quoted(regulators[term.position])

    def free(term: AtLeast) -> str:
        return "AND/OR" if len(term.parts) == 2 else "k"

    return phrase(tree, name, free, chain=False).text
