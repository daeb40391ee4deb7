"""From the document of a model file to a checked circuit."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from .._core.circuit import DEFAULT_CHARGE, MAX_GENES, Circuit, Edge, LightInput, Parameters, check_pattern
from .._core.logic import AtLeast, Input, Term, terms_in
from .._errors import InputError, choices
from .rule_text import parse_rule
from .toml import Node

SIGNS = {"free": "x", "activates": "0", "represses": "1"}
JOINS = {"free": "x", "or": "0", "and": "1"}

FORMAT = 3
PER_REGULATOR = "per regulator"
MAX_LIGHTS = 64
MAX_CHARGE = 0.5
MAX_OPTIONAL, MAX_OPTIONAL_PER_GENE = 256, 16

_KEYS = [
    *("format", "name", "description", "free_run", "period", "genes", "optional", "edges", "lights", "combine"),
    *("aliases", "parameters", "delays", "charge", "rules", "columns"),
]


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


def _read_rule(entry: Node, genes: Sequence[str]) -> WrittenRule:
    text = entry.string()
    try:
        tree, regulators = parse_rule(text)
    except InputError as error:
        entry.fail(str(error))
    for name in regulators:
        if name not in genes:
            entry.fail(f"'{name}' is not a gene of this circuit. {choices(name, genes)} Lights go under `lights`.")
    return WrittenRule(entry, tree, regulators)


def _sign_in_rule(rule: WrittenRule, regulator: str, stated: Node | None) -> str:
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


def _written_combination(rule: WrittenRule, regulators: Sequence[str]) -> Combination:
    """Point a rule's inputs at the gene's edges. A NOT that the edge's sign stands for is taken out."""

    def placed(term: Term) -> Term:
        if isinstance(term, AtLeast):
            return replace(term, parts=tuple(map(placed, term.parts)))
        name = rule.regulators[term.position]
        return Input(regulators.index(name), term.negated and len(rule.negations(name)) > 1)

    free = sum(len(term.gates) for term in terms_in(rule.tree) if isinstance(term, AtLeast))
    return Combination([Gate("x")] * free, placed(rule.tree))


def _read_combination(entry: Node | None, gene: str, regulators: int) -> Combination:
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


class _Draft(NamedTuple):
    """An edge before the gates are numbered."""

    entry: Node
    edge: Edge
    sign: Gate
    optional: bool = False


def parse_circuit(root: Node, name: str) -> Circuit:
    """`name` is used if the document has none."""
    root.check_format(FORMAT)
    root.table(_KEYS)
    genes = _genes(root.get("genes"))
    rules = {gene: _read_rule(entry, genes) for gene, entry in root.get("rules", {}).table(genes).items()}
    drafts = _drafts(root, genes, rules)
    combinations = _combinations(root, genes, drafts, rules)
    edges, joins, pattern = _place_gates(drafts, combinations)
    lights = _lights(root.get("lights", []), genes)
    if not edges and not lights:
        root.fail('the circuit has no edges. Add, for example, edges = [{ from = "A", to = "B" }].')
    columns = _columns(root.get("columns", {}), genes)
    members = [member for group in columns.values() for member in group]
    free_run = root.get("free_run", remedy='Add free_run = "DD" for a clock that runs freely in darkness, or "LL".')
    circuit = Circuit(
        name=root.get("name", name).string(),
        genes=genes,
        edges=edges,
        lights=lights,
        joins=joins,
        pattern=pattern,
        free_run=free_run.string(["DD", "LL"]),
        period=root.get("period", 24).number(0.01),
        description=str(root.get("description", "").value),
        optional=root.get("optional", []).strings(genes),
        aliases=_aliases(root.get("aliases", {}), [*genes, *members]),
        trees={gene: own.tree for gene, own in combinations.items() if own.tree is not None},
        charge=_charge(root, drafts),
        columns=columns,
    )
    sets = root.get("parameters", {}).table()
    return replace(circuit, parameters={key: _parameters(circuit, entry) for key, entry in sets.items()})


def _genes(entry: Node) -> tuple[str, ...]:
    genes = entry.strings()
    if not 0 < len(genes) <= MAX_GENES or len(set(genes)) < len(genes):
        entry.fail(f"list from 1 to {MAX_GENES} genes, each once.")
    return genes


def _delay_range(entry: Node, default: tuple[float, float | None]) -> tuple[float, float | None]:
    if "delay" not in entry.value:
        return default
    delay = entry.get("delay")
    ends = [item.number(0) for item in delay.items()]
    if len(ends) != (2 if isinstance(delay.value, list) else 1) or ends[0] > ends[-1]:
        delay.fail("write a fixed delay in hours, or a range as [shortest, longest].")
    return ends[0], ends[-1]


def _listed_edge(entry: Node, genes: Sequence[str], rules: Mapping[str, WrittenRule]) -> _Draft:
    fields = entry.table(["from", "to", "sign", "delay", "gate", "optional", "share"])
    source, target = entry.get("from").string(genes), entry.get("to").string(genes)
    if target in rules:
        digit = _sign_in_rule(rules[target], source, fields.get("sign"))
    else:
        digit = SIGNS[entry.get("sign", "free").string(SIGNS)]
    share = fields["share"].string() if "share" in fields else None
    edge = Edge(source, target, 0, *_delay_range(entry, (0, None)), share=share)
    return _Draft(entry, edge, Gate(digit, fields.get("gate")), entry.get("optional", False).flag())


def _drafts(root: Node, genes: Sequence[str], rules: Mapping[str, WrittenRule]) -> list[_Draft]:
    """The edges that are listed, and then those that only a written rule mentions."""
    drafts: dict[tuple[str, str], _Draft] = {}
    for entry in root.get("edges", []).items():
        draft = _listed_edge(entry, genes, rules)
        if drafts.setdefault((draft.edge.source, draft.edge.target), draft) is not draft:
            entry.fail(f"{draft.edge.source} -> {draft.edge.target} is listed twice. Remove one.")
    for target, rule in rules.items():
        for source in rule.regulators:
            implied = _Draft(rule.entry, Edge(source, target, 0), Gate(_sign_in_rule(rule, source, None)))
            drafts.setdefault((source, target), implied)
    shared = _share_delays(root, list(drafts.values()))
    for entry, edge, *_ in shared:
        if edge.source == edge.target and edge.min_delay == 0:
            entry.fail(
                f"{edge.source} regulates itself, and with no delay it would predict itself for free. "
                "State a minimum on that edge, such as delay = [4, 24]."
            )
    return shared


def _share_delays(root: Node, drafts: Sequence[_Draft]) -> list[_Draft]:
    """Label the edges that share a delay, and give each of them the range that all of them allow."""
    per_regulator = root.get("delays", "per edge").string(["per edge", PER_REGULATOR]) == PER_REGULATOR
    labels = [draft.edge.share or (draft.edge.source if per_regulator else None) for draft in drafts]
    groups: dict[str | None, list[Edge]] = {}
    for label, draft in zip(labels, drafts, strict=True):
        groups.setdefault(label, []).append(draft.edge)
    shared = []
    for label, draft in zip(labels, drafts, strict=True):
        group = [draft.edge] if label is None else groups[label]
        shortest = max(edge.min_delay for edge in group)
        longest = min((edge.max_delay for edge in group if edge.max_delay is not None), default=None)
        if longest is not None and shortest > longest:
            draft.entry.fail(f"the edges that share the delay '{label}' have ranges with nothing in common. Widen one.")
        if draft.edge.share and len(group) == 1 and not per_regulator:
            draft.entry.fail(f"no other edge has share = '{label}'. Check the spelling, or remove it.")
        edge = replace(draft.edge, min_delay=shortest, max_delay=longest, share=label if len(group) > 1 else None)
        shared.append(draft._replace(edge=edge))
    return shared


def _combinations(
    root: Node, genes: Sequence[str], drafts: Sequence[_Draft], rules: Mapping[str, WrittenRule]
) -> dict[str, Combination]:
    entries, combinations = root.get("combine", {}).table(genes), {}
    for gene in genes:
        regulators = [draft.edge.source for draft in drafts if draft.edge.target == gene]
        if gene not in rules:
            combinations[gene] = _read_combination(entries.get(gene), gene, len(regulators))
        elif gene in entries:
            entries[gene].fail(f"{gene} also has a written rule. Keep one of the two.")
        else:
            combinations[gene] = _written_combination(rules[gene], regulators)
    return combinations


def _number_gates(gates: Sequence[Gate]) -> list[int]:
    """Gates take the number that the file asks for, and the others fill the gaps in order."""
    asked: dict[int, int] = {}
    for place, (_, wish) in enumerate(gates):
        if wish is not None:
            if wish.number(1) % 1 or wish.value > len(gates) or wish.value - 1 in asked.values():
                wish.fail(f"gate numbers run from 1 to {len(gates)}, each used once.")
            asked[place] = int(wish.value) - 1
    spare = iter(sorted(set(range(len(gates))) - set(asked.values())))
    return [asked[place] if place in asked else next(spare) for place in range(len(gates))]


def _place_gates(
    drafts: Sequence[_Draft], combinations: Mapping[str, Combination]
) -> tuple[tuple[Edge, ...], dict[str, tuple[int, ...]], str]:
    """The edges, each gene's logic gates, and the pattern. Signs come first, then logic, then optional edges."""
    gates = [draft.sign for draft in drafts]
    gates += [gate for own in combinations.values() for gate in own.gates]
    gates += [Gate("x") for draft in drafts if draft.optional]
    numbers = _number_gates(gates)
    digits = {number: gate.digit for number, gate in zip(numbers, gates, strict=True)}

    unused = iter(numbers[len(drafts) :])
    joins = {gene: tuple(next(unused) for _ in own.gates) for gene, own in combinations.items() if own.gates}
    edges = tuple(
        replace(draft.edge, gate=sign, keep=next(unused) if draft.optional else None)
        for draft, sign in zip(drafts, numbers, strict=False)
    )
    return edges, joins, "".join(digits[number] for number in range(len(gates)))


def _charge(root: Node, drafts: Sequence[_Draft]) -> float:
    optional = Counter(draft.edge.target for draft in drafts if draft.optional)
    if optional.total() > MAX_OPTIONAL or max(optional.values(), default=0) > MAX_OPTIONAL_PER_GENE:
        root.get("edges").fail(
            f"at most {MAX_OPTIONAL} edges can be optional, and {MAX_OPTIONAL_PER_GENE} into one gene. Settle some."
        )
    entry = root.get("charge", DEFAULT_CHARGE)
    if "charge" in root.value and not optional:
        entry.fail("a charge applies only to optional edges. Mark some with optional = true, or remove this line.")
    if entry.number(0) > MAX_CHARGE:
        entry.fail(f"a gene that is not predicted at all costs only {MAX_CHARGE}. Use a charge from 0 up to that.")
    return entry.number(0)


def _lights(entries: Node, genes: Sequence[str]) -> tuple[LightInput, ...]:
    if len(entries.items()) > MAX_LIGHTS:
        entries.fail(f"list at most {MAX_LIGHTS} light inputs.")
    lights = []
    for number, entry in enumerate(entries.items(), 1):
        fields = entry.table(["name", "to", "pulse", "delay", "acute"])
        pulse = fields["pulse"].number(0) if "pulse" in fields else None
        shortest, longest = _delay_range(entry, (0, None if pulse is None else 0))
        name, target = entry.get("name", f"L{number}").string(), entry.get("to").string(genes)
        acute = entry.get("acute", False).flag()
        if acute and pulse is None:
            entry.fail("an acute input lasts only a while after dawn. Give its hours, as in pulse = 2.")
        if any(other.target == target and other.acute != acute for other in lights):
            entry.fail(f"the light inputs of {target} must all be acute, or none. Remove one, or change it.")
        lights.append(LightInput(name, target, pulse, shortest, longest, acute))
    return tuple(lights)


def _columns(entries: Node, genes: Sequence[str]) -> dict[str, tuple[str, ...]]:
    columns, taken = {}, set(genes)
    for gene, entry in entries.table(genes).items():
        members = entry.strings()
        if len(set(members)) < max(len(members), 2):
            entry.fail("list two or more columns, each once. Another name for a single column goes under [aliases].")
        if gene in members:
            entry.fail(f"{gene} cannot name both the group and one of its columns. Give the gene a name of its own.")
        if clash := [member for member in members if member in taken]:
            entry.fail(f"{clash[0]} is a gene, or a column of another one. A name can stand for only one gene.")
        columns[gene] = members
        taken |= set(members)
    return columns


def _aliases(entries: Node, owners: Sequence[str]) -> dict[str, tuple[str, ...]]:
    aliases, taken = {}, set(owners)
    for owner, entry in entries.table(owners).items():
        aliases[owner] = entry.strings()
        if taken & set(aliases[owner]):
            entry.fail("a name can stand for only one gene.")
        taken |= set(aliases[owner])
    return aliases


def _numbers(entry: Node, names: Sequence[str]) -> dict[str, float]:
    """A value for each name, from a list in order or a table by name."""
    by_name = isinstance(entry.value, dict)
    given = entry.table(names).values() if by_name else entry.items()
    if len(given) != len(names):
        entry.fail(f"give {len(names)} values, for {', '.join(names)}.")
    ordered = [entry.get(name) for name in names] if by_name else given
    return {name: item.number(0) for name, item in zip(names, ordered, strict=True)}


def _parameters(circuit: Circuit, entry: Node) -> Parameters:
    fields = entry.table(["gates", "delays", "thresholds"])
    written = entry.get("gates", circuit.pattern)
    try:
        gates = check_pattern(circuit, written.value)
    except InputError as error:
        written.fail(f"{error} Put them in quotes.")
    if "x" in gates:
        written.fail("a parameter set needs every gate to be 0 or 1.")
    thresholds = _numbers(fields["thresholds"], circuit.genes) if "thresholds" in fields else {}
    return Parameters(gates, _numbers(entry.get("delays"), circuit.delay_names), thresholds)
