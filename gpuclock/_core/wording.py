"""Rules, lists, counts and shares in words."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from .logic import AtLeast, Input, Term
from .wiring import Wiring


class Phrase(NamedTuple):
    """Some text, and the word that joins its parts, which decides whether it needs brackets."""

    text: str
    word: str | None = None


def _joined(word: str, parts: list[Phrase], chain: bool = True) -> Phrase:
    """With `chain`, a first part that has the same word goes without brackets, as in `a OR b OR c`."""
    if len(parts) == 1:
        return parts[0]
    texts = []
    for place, part in enumerate(parts):
        bare = part.word is None or (chain and place == 0 and part.word == word)
        texts.append(part.text if bare else f"({part.text})")
    return Phrase(f" {word} ".join(texts), word)


def phrase(term: Term, name: Callable[[Input], str], free: Callable[[AtLeast], str], chain: bool = True) -> Phrase:
    """`name` words a regulator. `free` gives what stands for the AND, the OR or the number that gates decide."""
    if isinstance(term, Input):
        return Phrase(name(term))
    parts = [phrase(part, name, free, chain) for part in term.parts]
    if term.gates and len(parts) == 2:
        return _joined(free(term), parts, chain)
    if not term.gates and term.least in (1, len(parts)):
        return _joined("OR" if term.least == 1 else "AND", parts, chain)
    number = free(term) if term.gates else term.least
    return Phrase(f"at least {number} of ({', '.join(part.text for part in parts)})")


def rule_in_words(wiring: Wiring, gene: int, gates: str, links: Sequence[str]) -> str:
    """`links` holds the text of each delayed regulator, and then of each delayed light input."""
    rule = wiring.rules[gene]

    def regulator(term: Input) -> str:
        e = rule.edges[term.position]
        sign, keep = wiring.signs[e], wiring.keeps[e]
        text = f"g{sign + 1}({links[e]})" if gates[sign] == "x" else links[e]
        text = f"NOT {text}" if term.negated else text
        return f"{{{text} if g{keep + 1}}}" if keep is not None and gates[keep] == "x" else text

    def free_gates(term: AtLeast) -> str:
        names = [f"g{rule.joins[gate] + 1}" for gate in term.gates]
        return f"<{names[0]}>" if len(term.parts) == 2 else f"<{'+'.join([str(term.least), *names])}>"

    tree = wiring.resolve(gene, gates)
    parts = [] if tree is None else [phrase(tree, regulator, free_gates)]
    if rule.lights:
        parts.append(_joined("OR", [Phrase(links[len(wiring.sources) + k]) for k in rule.lights]))
    if not parts:
        return "OFF (every regulator is dropped)" if rule.edges else "(an input: nothing in the circuit drives it)"
    return _joined("AND" if rule.light_and else "OR", parts).text


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def mutations(knockout: Sequence[str], overexpress: Sequence[str], knockdown: Mapping[str, float]) -> list[str]:
    """A phrase for each. A gene that is knocked down may also be listed as knocked out."""
    lost = [f"{gene} knocked out" for gene in knockout if gene not in knockdown]
    lowered = [f"{gene} knocked down to {100 * share:.3g}%" for gene, share in knockdown.items()]
    return lost + lowered + [f"{gene} overexpressed" for gene in overexpress]


def listed(names: Iterable[str], most: int = 8) -> str:
    """`A, B and C`, cut short after `most`."""
    parts = list(names)
    if len(parts) > most + 1:
        parts = [*parts[:most], f"{len(parts) - most} more"]
    return " and ".join([", ".join(parts[:-1]), parts[-1]]) if len(parts) > 1 else "".join(parts)


def percent(share: float) -> str:
    """Rounded down, so that a call just short of a cut-off is not shown as reaching it. Nothing is 100% sure."""
    return f"{min(int(100 * share + 1e-9), 99)}%"


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """The lines of a table."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
