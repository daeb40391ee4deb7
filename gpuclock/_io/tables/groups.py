"""Labels of groups: tidying them, and pooling them when the user asks."""

from collections import defaultdict
from collections.abc import Hashable, Sequence

from .layout import Account, Hints, Line
from .words import WILD_TYPE, plain


def one_spelling(levels: Sequence[str], places: Sequence[Hashable], of_genes: bool = False) -> dict[str, str]:
    """For labels that are a slip of case, such as one `wt` among `WT`, the usual spelling.

    `frq` and `FRQ`, or `Aa` and `AA`, each have a time course of their own, and stay apart.

    Args:
        levels: The label of each entry.
        places: When each entry was measured.
        of_genes: The labels are genes, for which only a rare spelling counts as a slip.
    """
    covered: dict[str, dict[str, set[Hashable]]] = defaultdict(lambda: defaultdict(set))
    for level, place in dict.fromkeys(zip(levels, places, strict=True)):
        covered[level.casefold().rstrip(".")][level].add(place)
    usual = {}
    for spellings in covered.values():
        common = max(spellings, key=lambda spelling: len(spellings[spelling]))
        for spelling, own in spellings.items():
            rare = 2 * len(own) < len(spellings[common]) and (len(own) <= 2 or not of_genes)
            is_word = not of_genes and WILD_TYPE.fullmatch(spelling)
            if spelling != common and (rare or is_word or (not of_genes and not own & spellings[common])):
                usual[spelling] = common
    return usual


def pooled(line: Line, levels: Sequence[str], hints: Hints, account: Account) -> list[str]:
    """The labels without what --pool says is only a replicate: the whole line, or some of its words."""
    if not hints.pool:
        return list(levels)
    wanted = {plain(entry): entry for entry in hints.pool}
    if line.heading and plain(line.heading) in wanted:
        account.pooled.add(wanted[plain(line.heading)])
        return [""] * len(levels)
    kept = {}
    for level in set(levels):
        words = [level] if plain(level) in wanted else level.split(" ")
        account.pooled |= {wanted[plain(word)] for word in words if plain(word) in wanted}
        kept[level] = " ".join(word for word in words if plain(word) not in wanted)
    return [kept[level] for level in levels]


def without_common_words(levels: Sequence[str]) -> list[str]:
    """`leaf WT` and `leaf KO` as `WT` and `KO`."""
    words = {level: level.split() for level in set(levels)}
    common = set.intersection(*map(set, words.values()))
    short = {level: " ".join(word for word in found if word not in common) for level, found in words.items()}
    return [short[level] for level in levels]


def has_wild_type(levels: Sequence[str]) -> bool:
    return any(WILD_TYPE.fullmatch(word) for level in set(levels) for word in (level, *level.split()))
