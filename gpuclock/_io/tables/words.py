"""What headings and labels mean. The reader's whole vocabulary is here, apart from that of times in names."""

import re
from collections.abc import Iterable
from enum import Enum
from functools import lru_cache

UNITS = {
    "s": "s|secs?|seconds?|sek(?:unden)?|secondes|segundos|秒",
    "min": "m|mins?|minutes?|minuten|minutos|minuti|мин|分钟?",
    "h": "h|hrs?|hours?|hpi|hpf|hpt|stunden?|heures?|horas?|ore|uur|uren|ч|часы?|小时",
    "d": "d|days?|dpi|dpf|tage?|jours?|d[ií]as?|giorn[io]|dagen|дни|天|日",
}
ANY_UNIT = "|".join(UNITS.values())
OTHER_UNITS = "ms|msec|milliseconds?|weeks?|months?|years?"
LONG_UNIT = "secs?|seconds?|mins?|minutes?|hrs?|hours?|days?"


class Kind(Enum):
    """What a heading says its row or column holds."""

    TIME = "time"
    PHASE = "a word for time that is also something else: CT, Hr"
    MAYBE_TIME = "t, min, or anything with a unit of time"
    DAY = "day or date"
    COUNTER = "cycle or frame number"
    GENE = "gene"
    IDENTIFIER = "probe or transcript"
    LABEL = "BioDare2's label"
    GENOTYPE = "a group, however its samples fall in time"
    CONDITION = "a group, unless it only changes as time passes"
    REPLICATE = "replicate"
    WELL = "a place on a plate: a replicate mark that differs between the genes of a sample"
    SAMPLE = "sample name"
    TECHNICAL = "batch or lane"
    REMARK = "annotation"
    VALUE = "value"
    BLANK = "no heading"
    UNKNOWN = "anything else"


TIME_KINDS = (Kind.TIME, Kind.PHASE, Kind.MAYBE_TIME, Kind.DAY)
"""From the surest to the least sure."""

GROUP_KINDS = (Kind.GENOTYPE, Kind.CONDITION)
MARK_KINDS = (Kind.REPLICATE, Kind.WELL, Kind.COUNTER)

_NUMBERED = r"(?: ?(?:id|no|nr|num|number|name|#))?"
_UNIT = rf"(?: ?(?:in )?(?:{ANY_UNIT}|{OTHER_UNITS}|[a-z]{{1,2}}))?"
_TIME = (
    "times?|time ?(?:points?|stamp|of day)|date ?time|(?:uhr)?zeit(?:punkt)?|temps|tiempo|tempo|tijd|tid|aika|czas"
    "|время|时间|時間|時刻|시간"
)
_BEFORE_TIME = (
    "elapsed|circadian|zeitgeber|sampl(?:e|ing)|collection|harvest|clock|relative|rel|kinetic|run|read|real|local"
    "|experiment(?:al)?|measurement|acquisition|total|cumulative|date and|date"
)
_HEADINGS = {
    Kind.BLANK: r"|unnamed \d+(?: level \d+)?",
    Kind.COUNTER: r"(?:cycle|frame|slice|image|scan|read(?:ing)?|measurement|step|row|obs|point|zyklus)s?"
    r"(?: ?(?:id|no|nr|num|number|index|#))?|index|idx|no|nr|number|kinetic read",
    Kind.TIME: rf"(?:(?:{_BEFORE_TIME}) ?)?(?:{_TIME}){_UNIT}|time .*|elapsed{_UNIT}",
    Kind.PHASE: rf"(?:zt|ct|zt ct|ct zt)(?: ?time)?(?: (?:{ANY_UNIT}))?|zeitgeber"
    r"|(?:hours?|hrs?|stunden?|heures?|horas?)(?: h| (?:in|after|since|post|from|of) .*| ll| dd| elapsed)?",
    Kind.DAY: r"(?:(?:sampling|collection) )?(?:days?|date)(?: no| number)?|days? in (?:ll|dd|ld)"
    r"|datum|tag|jour|fecha|d[ií]a|日期|日付",
    Kind.MAYBE_TIME: rf"tp?(?: (?:{ANY_UNIT}))?|h|hpi|hpf|min(?:ute)?s?|sec(?:ond)?s?|clock"
    rf"|(?:days|minutes) (?:in|after|since|post) .*",
    Kind.LABEL: r"labels?",
    Kind.GENE: r"(?:external |hgnc |mgi )?(?:gene|target|detector|assay|primer|amplicon|reporter|protein|marker)s?"
    r"(?: ?(?:name|symbol|short name))?s?|(?:hgnc |mgi )?symbol|variable|gen|g[eè]nes?|ген|基因|遺伝子|fluor",
    Kind.IDENTIFIER: r"(?:ensembl |entrez )?(?:gene|target|reporter|protein) ?ids?|id ref|agi(?: code)?|tair(?: id)?"
    r"|(?:ensembl )?(?:probe(?: ?set)?|transcript|locus|feature|tracking|ensembl|entrez|refseq|orf|isoform|cyc)s?"
    rf"{_NUMBERED}",
    Kind.GENOTYPE: rf"(?:geno(?:type?)?|g[eé]notype|genotipo|strain|(?:cell )?line|mutant|mutation|ecotype|background"
    rf"|cultivar|variety|species|tissue|organ|cell type|sex|gender|group|gruppe|groupe|grupo|stamm|linie|souche|cepa"
    rf"|construct|si ?rna|sh ?rna|biological (?:set|group)|基因型)s?{_NUMBERED}",
    Kind.CONDITION: r"(?:(?:growth|light(?:ing)?) )?(?:cond(?:ition)?|treat(?:ment)?|trt|photoperiod|day ?length|regime"
    r"|light(?:ing)?|temp(?:erature?)?|température|experiment|exp|dose|conc(?:entration)?|drug|diet|medium|media|age"
    r"|stage|behandlung|bedingung|traitement|tratamiento)s?(?: (?:.?[cf]|deg ?c|celsius|.?m|id|no|h|days|weeks))?"
    r"|t° ?.*",
    Kind.WELL: rf"well(?: (?:position|row|col))?{_NUMBERED}|pos(?:ition)?|data (?:nr|ref)|roi",
    Kind.REPLICATE: r"(?:bio\w* ?|tech\w* ?)?(?:rep|repl|r[eé]pli[ck]at?e?|repeat|wiederholung|wdh)s?"
    rf"{_NUMBERED}|(?:plant|animal|mouse|rat|fly|fish|subject|individual|donor|patient|seedling|leaf|dish|tube|trace"
    rf"|cell|maus|pflanze){_NUMBERED}",
    Kind.SAMPLE: r"(?:sample|échantillon|muestra|样本|样品)s?(?: ?(?:id|name|title|label|no|number))?|ids?|names?|title"
    r"|file ?(?:name)?|source name.*|row ?names?|content",
    Kind.TECHNICAL: rf"(?:batch|lane|run|plate|flow ?cell|lib(?:rary)?|operator|extraction|pool){_NUMBERED}"
    r"|avgspotlen|avglength|bases|bytes|spots|(?:release|load|create) ?date|instrument|platform|version",
    Kind.REMARK: r"notes?|comments?|remarks?|kommentar|bemerkung(?:en)?|(?:gene )?(?:description|title|(?:bio)?type)"
    r"|annotation|biotype|chr(?:om(?:osome)?)?|seqnames?|start|end|stop|strand|(?:gene |effective )?length|width"
    r"|units?|quencher|task|omit|amp status|rin|barcode|fastq.*|path|(?:geo )?accession|strandedness|colou?r"
    r"|lib(?:rary)? size|norm factors|size ?factors?",
    Kind.VALUE: r"(?:(?:rel(?:ative)?|norm(?:ali[sz]ed)?|raw|mean) ?)?(?:values?|expr(?:ession)?|level|signal|counts?"
    r"|(?:bio)?luminescence|fluorescence|intensity|abundance|quantity)|mean|tpm|fpkm|rpkm|cpm|rlu|rq|fold ?change"
    r"|wert|valeur|valor",
}
_HEADING = re.compile("|".join(f"(?P<{kind.name}>{pattern})" for kind, pattern in _HEADINGS.items()))
_ENDS_IN_UNIT = re.compile(rf".*[(\[](?:{ANY_UNIT})[)\]]", re.IGNORECASE)
_GROUP_WITH_UNIT = re.compile(r"(.+?) ?[(\[].*[)\]]")


def plain(text: str) -> str:
    """Lower-case words with single spaces, so that `Sample_Name:` and `sample.name` are one heading."""
    return " ".join(re.split(r"[\s_.:/\\,;()\[\]%!*=&-]+", text.casefold())).strip()


@lru_cache(maxsize=4096)
def kind_of(heading: str) -> Kind:
    if len(heading) > 80:
        return Kind.UNKNOWN
    if re.fullmatch(r"\.\.\.\d+", heading):  # how readr writes a blank heading
        return Kind.BLANK
    words = plain(heading.lstrip("#"))
    if (match := _HEADING.fullmatch(words)) and match.lastgroup:
        return Kind[match.lastgroup]
    if (stem := _GROUP_WITH_UNIT.fullmatch(heading)) and kind_of(stem[1]) in (Kind.CONDITION, Kind.TIME):
        return kind_of(stem[1])
    return Kind.MAYBE_TIME if _ENDS_IN_UNIT.fullmatch(heading) else Kind.UNKNOWN


def is_duration(heading: str) -> bool:
    """Whether hours or days under this heading are a condition, as a photoperiod of 16h is, and not a time."""
    return bool(re.match(r"photoperiod|day ?length|light|regime|age\b|duration|pulse|exposure", plain(heading)))


def _any_of(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.IGNORECASE)


def whole_words(pattern: str) -> re.Pattern[str]:
    """Finds the pattern in a name, where no letter or digit adjoins it."""
    return _any_of(rf"(?<![^\W_])(?:{pattern})(?![^\W_])")


MEAN = _any_of(r"means?|avg|ave|averages?|mittelwert|mw|moyenne|promedio")
SPREAD = _any_of(
    r"s\.?d\.?|s\.?e\.?m?\.?|std?\.?[ _]?(?:dev|err(?:or)?)?\.?|stdev\.?[ps]?|standard[ _](?:deviation|error)s?"
    r"|err(?:or)?|var(?:iance)?|%?cv%?|(?:95%? ?)?ci(?:95)?|stabw\.?|iqr|\u00b1|\+/-"
    r"|(?:lower|upper)(?:[ _]?(?:ci|limit))?"
)
TOTAL = _any_of(r"(?:grand )?totals?:?|sum:?|summe|gesamt")
REPLICATE_WORD = (
    r"(?:bio(?:logical)?|tech(?:nical)?)?[ _.-]?(?:rep(?:l|licate|eat)?)|br|tr|mouse|animal|plant|subject|individual"
    r"|donor|fly|rat|seedling|dish|well|roi|trace|cell|sample|#"
)
REPLICATE_MARK = _any_of(rf"(?:{REPLICATE_WORD})[ _.#-]?(?:\d+[a-z]?|[a-h]|i{{2,3}})|[rny][ _.]?\d{{1,2}}|rep")
"""A whole label that only numbers a replicate, such as `rep2` or `mouse 3`."""

GENE_LIKE = re.compile(r"(?!(?i:rlu|tpm|cpm|[fr]pkm|wert|expr|val|conc)$)(?:\S*\d\S*|[A-Z]{2,6}|\w{2,4})")
WELL = _any_of(r"\[?[a-p][0-2]?\d\]?")
ACCESSION = _any_of(r"gsm\d+|[sed]r[rxs]\d+|sam[ned]\w?\d+|l00\d")
WILD_TYPE = _any_of(r"wt|wild[ _-]?type|col(?:[ _-]?0)?|ko|mut(?:ant)?|ctrl|control|mock|veh(?:icle)?|dmso|untreated")
"""Words that name a group and never a gene."""

REGIME = _any_of(r"ll|dd|ld|nd|\d+l?:\d+d?")
TIME_OF_DAY = _any_of(r"l|d|light|dark|day|night|on|off|dawn|dusk|am|pm|morning|evening|subjective \w+")
WEEKDAY = _any_of(r"(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?")
CONTROL = _any_of(
    r"(?:ntc|nrt|nac|no[ _-]?rt|-rt|rt-|h2o|water|blank|empty|neg(?:ative)?(?:[ _-]?(?:ctrl|control))?"
    r"|pos(?:itive)?[ _-]?(?:ctrl|control)|no template(?: control)?|std|standard|calibrator|irc|pool(?:ed)?|qc)"
    r"(?:[ _.-]?\d+|[ _.-].*)?"
)
"""Wells and samples that belong to no time."""

_CYCLES = r"(?-i:C[tqp])[ _.]?[1-6]|(?-i:^CT) ?[1-4]|c[ _]?\(?[tqpт]\)?|crt"
DELTA = r"(?:delta|[d\u0394\u2206])[ _.-]?"
POWER = r"2 ?(?:\^|\*\*|exp|e?(?=[-\u2013]))[ ({]*"
MINUS = r"(?:[-\u2013]|(?:neg(?:ative)?|minus)[ _.]?)\(?"
CYCLES = _any_of(
    rf"(?!(?-i:Dct|DCT)$)(?:(?:mean|avg|average|raw)[ _.]?)?(?:{POWER}(?:{MINUS} ?)?|{MINUS})?(?:{DELTA}){{0,2}}"
    rf"(?:{_CYCLES})[)}}]*(?:[ _.]?(?:mean|avg|average|values?))?"
)
"""A heading of qPCR cycles, or of what is worked out from them. Dct is a gene."""

MEASURED = _any_of(r"(?:measurement|reading|read|conc|concentration|amount|result|response|activity)s?(?: .*)?")
"""Headings, made `plain`, that stand over values as often as over a dose or a count."""


def is_spread(label: str, among: Iterable[str]) -> bool:
    """Whether a label marks an SD or another statistic that is no measurement.

    Beside `LD`, and with no mean about, `SD` is short days.
    """
    if re.fullmatch(r"n|count|size|min|max|sum|median|(?:25|50|75)%|q[13]", label.lower()):
        return any(MEAN.fullmatch(other) or (SPREAD.fullmatch(other) and label.lower() == "n") for other in among)
    if label.lower() != "sd":
        return bool(SPREAD.fullmatch(label))
    among = list(among)
    return any(map(MEAN.fullmatch, among)) or not any(map(REGIME.fullmatch, among))


UNIT = _any_of(r"[(\[].*[)\]]|a\.?u\.?|r[lf]u|cp[sm]|counts?(?:/s(?:ec)?)?|%|°c|raw data.*")
"""A cell that gives the unit of measurements."""


def _are_numbered_runs(labels: set[str]) -> bool:
    """Whether labels such as `Exp 1` and `Exp 2` differ only by a number, after a word other than genotype or gene."""
    stems = {re.sub(r" \d\d?$", "", label) for label in labels}
    return len(stems) == 1 < len(labels) and kind_of(stems.pop()) not in (Kind.GENOTYPE, Kind.GENE)


def says_statistics(cells: Iterable[str], of_cycles: bool = False) -> bool:
    """Whether a line says what sort of number each entry is: a mean, an SD or, if `of_cycles`, a Ct."""
    labels = set(cells) - {""}
    if len(labels) > 40:
        return False
    sorts = {label for label in labels if MEAN.fullmatch(label) or is_spread(label, labels)}
    sorts |= {label for label in labels if of_cycles and CYCLES.fullmatch(label)}

    def is_measurement(label: str) -> bool:
        numbers_it = REPLICATE_MARK.fullmatch(label) or re.fullmatch(r"\d\d?|[a-h]", label, re.IGNORECASE)
        return bool(numbers_it or UNIT.fullmatch(label)) or kind_of(label) is Kind.VALUE

    are_averaged = any(map(MEAN.fullmatch, sorts)) and _are_numbered_runs(labels - sorts)
    return are_averaged or (bool(sorts) and all(map(is_measurement, labels - sorts)))
