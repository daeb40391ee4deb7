"""What a sample's name says apart from its time: its group, its replicate, and whether it is a mean or an SD.

A word is a replicate mark only if it says so (`rep2`), counts from 1 or from A, or is a serial number that
belongs to a single time. Every other word that differs between samples names a group.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .labels import Label
from .layout import tells_apart
from .words import (
    ACCESSION,
    GROUP_KINDS,
    MEAN,
    REGIME,
    REPLICATE_MARK,
    REPLICATE_WORD,
    SPREAD,
    TIME_OF_DAY,
    WELL,
    WILD_TYPE,
    kind_of,
)

_EXTENSIONS = re.compile(r"(?:\.(?:bam|sam|cram|cel|f(?:ast)?q|gz|txt|tsv|csv|tab|sf|h5|counts?|tiff?))+$", re.I)
_SPLIT_WORD = re.compile(
    rf"(?<![^\W_])({REPLICATE_WORD}|day|line|clone|group|exp|batch|strain|dose)[ _.-](\d+|[a-h])(?![^\W_])", re.I
)
_GLUED_REPLICATE = re.compile(r"(?<=[^\W_])(?<!bio)(?<!tech)(?=rep(?:licate)?\d+(?![^\W_]))", re.I)
_SEPARATORS = re.compile(r"[\s_\\,;|()\[\]=]+|(?<![-+])/(?![-+])|:(?!\d)|(?<!\d)\.|\.(?!\d+[a-zµ%])", re.I)
_SEPARATORS_AND_HYPHENS = re.compile(rf"{_SEPARATORS.pattern}|(?<!/)-(?![-/])", re.I)
_NUMBERED = re.compile(r"(.*?)[-#]?(\d+)")
_PHASE = re.compile(rf"sd|(?=..)(?:{TIME_OF_DAY.pattern})", re.I)  # a lone L or D may be a replicate
_OTHER_TIME = re.compile(r"[zc]t\d+", re.I)
_ROMAN = ["i", "ii", "iii", "iv", "v", "vi"]


class NameFacts(NamedTuple):
    """For each sample, what its name says."""

    groups: list[str]  # the words that may name its group
    phases: list[str]  # words such as LL or night, which may only follow the time
    statistics: list[str]  # mean, SD or nothing


class _Word(NamedTuple):
    text: str
    after_time: bool


def _words(before: str, after: str) -> list[_Word]:
    """A hyphen stays inside a word such as `Col-0`, unless it sets the time apart. `Cre-` and `+/-` stay whole."""
    after = _EXTENSIONS.sub("", after)
    separators = _SEPARATORS_AND_HYPHENS if before.endswith("-") or after.startswith("-") else _SEPARATORS
    words = []
    for after_time, part in enumerate((before, after)):
        part = _GLUED_REPLICATE.sub("_", _SPLIT_WORD.sub(r"\1\2", part))
        words += [_Word(text, bool(after_time)) for text in separators.split(part) if text]
    return words


def counts_replicates(marks: Iterable[str]) -> bool:
    """Whether marks run 1, 2, 3 or A, B, C or I, II, III."""
    distinct = {mark.lower() for mark in marks}
    if all(mark.isdecimal() and len(mark) < 9 for mark in distinct):
        numbers = {int(mark) for mark in distinct}
        return min(numbers, default=1) == 1 and max(numbers, default=1) <= len(numbers) + 1  # one may have been lost
    return distinct in (set("abcdefghijklmnop"[: len(distinct)]), set(_ROMAN[: len(distinct)]))


def are_marks(cells: Sequence[str]) -> bool:
    """Whether a row of labels only tells replicates apart: rep1 and rep2, wells, or a count."""
    filled = set(cells) - {""}
    if all(REPLICATE_MARK.fullmatch(cell) or ACCESSION.fullmatch(cell) for cell in filled):
        return True
    wells = all(map(WELL.fullmatch, filled)) and len(filled) == len(cells) - cells.count("")
    return wells or counts_replicates(filled)


def _is_bare(word: str) -> bool:
    return word.isdecimal() or (len(word) == 1 and word.isalpha()) or word.lower() in _ROMAN


def _is_group_word(word: _Word) -> bool:
    """Whether a word such as `diet` makes the number or letter after it a group."""
    return kind_of(word.text) in GROUP_KINDS and not WILD_TYPE.fullmatch(word.text)


def _without_serials(names: list[list[_Word]], hours: Sequence[float]) -> list[list[_Word]]:
    """Where most names have a word that belongs to one time only, drop its number: `KO17` becomes `KO`."""
    times_of = defaultdict(set)
    for words, hour in zip(names, hours, strict=True):
        for word in words:
            times_of[word.text].add(hour)
    serials = {text for text, times in times_of.items() if len(times) == 1}
    if sum(any(word.text in serials for word in words) for words in names) < 0.6 * len(names):
        return names
    stems = {text: numbered[1] for text in times_of if (numbered := _NUMBERED.fullmatch(text))}
    members = Counter(stems.values())
    serial_members = Counter(stem for text, stem in stems.items() if text in serials)

    def stem_of(text: str) -> str:
        if text not in stems:
            return "" if text in serials and not WILD_TYPE.fullmatch(text) and not REGIME.fullmatch(text) else text
        if not stems[text] or members[stems[text]] == 1:
            return "" if text in serials else text
        return stems[text] if 2 * serial_members[stems[text]] > members[stems[text]] else text

    wells = counts_replicates({stem for stem in serial_members if len(stem) == 1} or {"none"})
    return [
        [
            word._replace(text=stem_of(word.text))
            for word in words
            if stem_of(word.text) and not (wells and WELL.fullmatch(word.text) and stem_of(word.text) != word.text)
        ]
        for words in names
    ]


def _without_glued_counts(names: list[list[_Word]]) -> list[list[_Word]]:
    """`WT1, WT2, KO1, KO2` are replicates, and so are `S1, S2`; `cry1, cry2` are not."""
    numbered = {word.text: match for words in names for word in words if (match := _NUMBERED.fullmatch(word.text))}
    numbers = defaultdict(set)
    for match in numbered.values():
        numbers[match[1]].add(match[2])
    counted = {stem for stem, found in numbers.items() if stem and len(found) > 1 and counts_replicates(found)}
    if not any(WILD_TYPE.fullmatch(stem) for stem in counted):
        counted &= {"S", "s", "B", "b"} if len(counted) == 1 else set()
    stems = {text: match[1] for text, match in numbered.items() if match[1] in counted}
    return [[word._replace(text=stems.get(word.text, word.text)) for word in words] for words in names]


def _without_bare_marks(names: list[list[_Word]], marked: bool) -> list[list[_Word]]:
    """Drop the last number or letter that counts from 1 or A, and any others that count after the time.

    Args:
        names: The words of each name.
        marked: The names had a mark such as `rep2` already, so a bare count before the time is something else.
    """
    slots: dict[tuple[bool, int], dict[int, int]] = defaultdict(dict)  # (side, place from the end): {name: word}
    for n, words in enumerate(names):
        seen: Counter[bool] = Counter()
        for w in reversed(range(len(words))):
            numbers_a_group = w > 0 and words[w - 1].after_time == words[w].after_time and _is_group_word(words[w - 1])
            if _is_bare(words[w].text) and not numbers_a_group:
                slots[words[w].after_time, seen[words[w].after_time]][n] = w
                seen[words[w].after_time] += 1
    dropped = set()
    for (after_time, _), places in sorted(slots.items(), key=lambda slot: (not slot[0][0], slot[0][1])):
        marks = {names[n][w].text for n, w in places.items()} - {"0"}  # as in Col_0
        follows_a_word = all(w > 0 for w in places.values())  # WT_A_ZT0 is a replicate, but A_ZT0 may be a group
        could_be_mark = after_time or (not marked and (follows_a_word or all(map(str.isdecimal, marks))))
        if marks and could_be_mark and counts_replicates(marks):
            dropped |= {(n, w) for n, w in places.items() if names[n][w].text != "0" or (after_time and len(marks) > 1)}
            marked = marked or len(marks) > 1
    return [[word for w, word in enumerate(words) if (n, w) not in dropped] for n, words in enumerate(names)]


def _take(names: list[list[_Word]], *patterns: re.Pattern[str]) -> list[str]:
    """Remove the words that match from the names, and return them."""
    taken = []
    for words in names:
        matching = [word for word in words if any(pattern.fullmatch(word.text) for pattern in patterns)]
        words[:] = [word for word in words if word not in matching]
        taken.append(" ".join(word.text for word in matching))
    return taken


def _distinct_facts(cells: list[str], labels: Sequence[Label] | None, hours: list[float]) -> NameFacts:
    if labels is None:
        names = [_words("", cell) for cell in cells]
    else:
        names = [_words(label.before, label.after) for label in labels]
    _take(names, ACCESSION)
    if not tells_apart(_take([list(words) for words in names], _OTHER_TIME), hours):
        _take(names, _OTHER_TIME)
    marked = len(set(_take(names, REPLICATE_MARK))) > 1
    texts = {word.text for words in names for word in words}
    short_days = any(map(REGIME.fullmatch, texts)) and not any(map(MEAN.fullmatch, texts))
    statistics = [""] * len(names) if short_days else _take(names, MEAN, SPREAD)
    names = _without_glued_counts(_without_serials(names, hours))
    names = _without_bare_marks(names, marked)
    phases = _take(names, REGIME, _PHASE)
    if labels is not None:
        phases = [f"{phase} {label.prefix}".strip() for phase, label in zip(phases, labels, strict=True)]
    return NameFacts([" ".join(word.text for word in words) for words in names], phases, statistics)


def name_facts(cells: Sequence[str], labels: Sequence[Label] | None, hours: Sequence[float]) -> NameFacts:
    """What each name says. `labels` shows where the time stands in each, if the names hold the times."""
    # In the long form a name recurs for every gene, so each is taken apart only once.
    first: dict[tuple[str, float], int] = {}
    firsts = [first.setdefault(sample, s) for s, sample in enumerate(zip(cells, hours, strict=True))]
    distinct = list(first.values())
    its_labels = labels and [labels[s] for s in distinct]
    facts = _distinct_facts([cells[s] for s in distinct], its_labels, [hours[s] for s in distinct])
    place = {s: n for n, s in enumerate(distinct)}
    places = [place[s] for s in firsts]
    return NameFacts(*([found[n] for n in places] for found in facts))
