"""A rule as a line of text."""

from collections.abc import Callable
from typing import NamedTuple

from .._kernels.logic import AtLeast, Input, Term


class Phrase(NamedTuple):
    """Some text, and the word that joins its parts, which decides whether it needs brackets."""

    text: str
    word: str | None = None


def joined(word: str, parts: list[Phrase], chain: bool = True) -> Phrase:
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
        return joined(free(term), parts, chain)
    if not term.gates and term.least in (1, len(parts)):
        return joined("OR" if term.least == 1 else "AND", parts, chain)
    number = free(term) if term.gates else term.least
    return Phrase(f"at least {number} of ({', '.join(part.text for part in parts)})")
