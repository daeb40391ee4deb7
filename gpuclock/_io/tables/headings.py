"""What the name of a series says: the gene, a replicate number, a mean or an SD, or qPCR cycles."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from .cycles import cycles_in
from .layout import Cycles
from .words import CYCLES, GENE_LIKE, MEAN, REGIME, REPLICATE_MARK, SPREAD, WILD_TYPE, Kind, kind_of, whole_words

_BIODARE = re.compile(r"\d+(?:-\d+)?\. ?(?:\[[^\]]*\] ?|(?=[^\W\d]))(?=\S)")  # 1.[A1] WT:LHY
_REPLICATE = re.compile(
    r"(.+?)(?:[ _.(-]+((?:bio|tech)?[ _.]?rep(?:licate)?[ _.#-]?(?:\d+|[a-h]))\)?|[ _.]+(r\d+|#\d+|(?-i:n)\d)|:(y\d+))",
    re.I,
)
_HYPHENATED = re.compile(r"(.+?)-(r\d+)", re.IGNORECASE)  # a replicate, or a receptor such as GABA-B-R2
_RENAMED = re.compile(r"(.+?)(\.\d+|\.\.\.\d+)")  # by pandas or R, because the name was taken
_LOCUS = re.compile(r"AT[1-5CM]G\d{5}|ENS[A-Z]*\d+|[NX][MR]_\d+", re.IGNORECASE)
_EDGE = r"[ _.:(\[-]+"
_QUALIFIERS = rf"(?:{MEAN.pattern}|{SPREAD.pattern}|n)"
_QUALIFIED_AFTER = re.compile(rf"(?P<stem>.+?){_EDGE}(?P<word>{_QUALIFIERS})[)\]]?", re.IGNORECASE)
_QUALIFIED_BEFORE = re.compile(rf"(?P<word>{_QUALIFIERS}){_EDGE}(?:of )?(?P<stem>.+?)[)\]]?", re.IGNORECASE)
_SEPARATOR = re.compile(r"[ _.:(\[-]")
_CYCLES_WITHIN = whole_words(CYCLES.pattern)
_ARITHMETIC = re.compile(r"[\^*/+=]|\(.+-.+\)|\b(?:log|ln|fold|rel|expr)", re.IGNORECASE)
_ALSO_A_GENE = re.compile("sd|ci|se|SE|Sd|Ci|cv|CV|st|ct|Cp|CP|[Cc]rt|CRT")
_MOST_QUALIFIED = 2000  # in a longer list of genes, `sd` is scalloped and `ct` is cut


class Heading(NamedTuple):
    name: str  # empty if the heading says nothing else than what follows
    statistic: str = ""  # "mean" or "spread"
    cycles: Cycles | None = None


def without_numbering(names: Sequence[str]) -> list[str]:
    """The labels of a BioDare2 download, without the number and well before each."""
    if not all(_BIODARE.match(name) for name in names if name):
        return list(names)
    return [_BIODARE.sub("", name, 1) for name in names]


def without_replicate_marks(names: Sequence[str], renamed: bool) -> list[str]:
    """`LHY_rep2` as `LHY`; and, if `renamed`, `LHY.1` as `LHY` where both are there."""
    present = set(names)
    hyphenated = 2 * sum(bool(_HYPHENATED.fullmatch(name)) for name in names[:_MOST_QUALIFIED]) >= len(names)

    def stem(name: str) -> str:
        if not _SEPARATOR.search(name):
            return name
        if match := _REPLICATE.fullmatch(name) or (hyphenated and _HYPHENATED.fullmatch(name)):
            return match[1]
        match = _RENAMED.fullmatch(name) if renamed else None
        if match and not _LOCUS.fullmatch(match[1]) and (match[1] in present or match[2].startswith("...")):
            return match[1]
        return name

    return list(map(stem, names))


def _split(name: str) -> tuple[str, list[str]]:
    """A heading as its stem and the words that qualify it: `Ct` and its kin anywhere, `mean` or `SD` at either end."""
    words = []
    if term := _CYCLES_WITHIN.search(name[:200]):
        sides = name[: term.start()].rstrip(" _.:([-"), name[term.end() :].lstrip(" _.:)]-")
        name = " ".join(sides).strip()
        name = name[1:-1] if re.fullmatch(r"[(\[][^-]*[)\]]", name) else name.removeprefix("of ")
        words.append(term[0])
    while name and len(name) < 200:
        if re.fullmatch(_QUALIFIERS, name, re.IGNORECASE):
            return "", [*words, name]
        match = _QUALIFIED_AFTER.fullmatch(name) or _QUALIFIED_BEFORE.fullmatch(name)
        if not match or re.fullmatch(r"[\d.]+", match["stem"]):
            break
        name = match["stem"]
        words.append(match["word"])
    return without_replicate_marks([name], renamed=False)[0] if words else name, words


def _is_understood(stem: str, cycles: Cycles, stems: set[str], gene_is_named: bool) -> bool:
    """Whether what a heading says beside its cycles is only a name, unlike the `40` of `40-Ct`, or `inverse`."""
    if _ARITHMETIC.search(stem.replace("+/-", "")) or _CYCLES_WITHIN.search(stem):
        return not cycles.sign
    words = re.findall(r"[^\W_]+", stem)
    shared = [word for word in words if all(word in re.findall(r"[^\W_]+", other) for other in stems)]
    beside_gene = gene_is_named or sum(not WILD_TYPE.fullmatch(word) for word in words) > 1
    is_prose = cycles.deltas and beside_gene and any(re.fullmatch("[A-Z]?[a-z]+", word) for word in shared)
    is_operand = any(word in shared and re.fullmatch(r"X?[1-9]\d*", word) for word in words[-1:])
    return not (cycles.sign and (is_prose or is_operand))


def read_headings(names: Sequence[str], in_header: bool, long_form: bool) -> list[Heading]:
    """Each name taken apart. A word such as `SD` counts only where the names around it bear that out."""
    if len(names) > _MOST_QUALIFIED:
        return [Heading(name) for name in names]
    split = {name: _split(name) for name in set(names)}
    means = {name for name, (_, words) in split.items() if any(MEAN.search(word) for word in words)}
    genes = {name for name, (_, words) in split.items() if not words and kind_of(name) is Kind.UNKNOWN}
    genes = {name for name in genes if GENE_LIKE.fullmatch(name) and not REPLICATE_MARK.fullmatch(name)}
    if len(genes) > 1 and not means and not long_form:  # among genes, sd, ci, SE, ct and Cp are genes too
        split |= {name: (name, []) for name in split if _ALSO_A_GENE.fullmatch(name) and names.count(name) < len(genes)}
    spreads = {name for name, (_, words) in split.items() if any(map(SPREAD.fullmatch, words))}
    measured = {stem for name, (stem, _) in split.items() if name not in spreads}
    short_days = not means and any(REGIME.fullmatch(word) for name in split for word in _SEPARATOR.split(name))
    few = in_header or len(split) <= 12
    terms = {name: words[0] for name, (_, words) in split.items() if words and CYCLES.fullmatch(words[0])}

    def heading(name: str) -> Heading:
        stem, words = split[name]
        if any(word.lower() == "n" for word in words):
            return Heading(stem, "spread") if spreads and stem in measured and (stem or few) else Heading(name)
        if name in spreads:
            is_spread = (stem in measured or (not stem and few)) and not (short_days and "SD" in map(str.upper, words))
            return Heading(stem, "spread") if is_spread and len(split) > 1 else Heading(name)
        cycles = cycles_in(terms[name]) if name in terms else None
        if cycles and (stem or in_header) and _is_understood(stem, cycles, {split[n][0] for n in terms}, long_form):
            return Heading(stem, "mean" * (name in means), cycles)
        return Heading(stem, "mean") if name in means and not cycles and (stem or few) else Heading(name)

    headings = {name: heading(name) for name in split}
    return [headings[name] for name in names]
