"""`infer`."""

import json
import sys
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from .._errors import InputError
from .options import FilesArgument, Given, Json, Overwrite, Seed, gene_names, grouped, start_jax
from .output import check_output, may_fail, say_written
from .reading import ReadingFlags

if TYPE_CHECKING:
    from .._network.findings import NetworkFindings, RankedEdge


def _edges(texts: Sequence[str] | None, option: str, names: Collection[str]) -> list[tuple[str, str]]:
    """`SOURCE:TARGET` items. Names may hold colons too, so the split that gives the most known names is taken."""
    edges = []
    for text in texts or ():
        splits = [(text[:place], text[place + 1 :]) for place, letter in enumerate(text) if letter == ":"]
        if not splits:
            raise InputError(f"Cannot use {option} {text}. Write {option} SOURCE:TARGET, as in LHY:TOC1.")
        edges.append(max(splits, key=lambda split: sum(name in names for name in split)))
    return edges


def _json(findings: "NetworkFindings") -> str:
    def rows(links: Sequence["RankedEdge"]) -> list[dict[str, object]]:
        return [link._asdict() for link in links]

    facts = {name: getattr(findings, name) for name in ("genes", "fdr", "p_value", "notes")}
    return json.dumps(facts | {"edges": rows(findings.links), "light": rows(findings.light_links)})


@grouped
def infer(
    files: FilesArgument,
    *,
    gene: Annotated[
        list[str] | None, Option(metavar="NAME,NAME...", help="The genes to use. [default: all, up to 500]")
    ] = None,
    require: Annotated[
        list[str] | None, Option(metavar="SOURCE:TARGET", help="An edge that is known. The source may be light.")
    ] = None,
    forbid: Annotated[
        list[str] | None, Option(metavar="SOURCE:TARGET", help="An edge that is ruled out; * stands for every gene.")
    ] = None,
    fdr: Annotated[float, Option(help="The share of called edges that may be false, from 0.05 to 0.5.")] = 0.1,
    seed: Seed = 0,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write the edges, a circuit and a report here.")] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    top: Annotated[int | None, Option(min=0, help="How many edges to print. [default: those called]")] = None,
    reading: ReadingFlags,
    given: Given,
) -> None:
    """Find who regulates whom, from time series alone."""
    start_jax()

    from .._network.circuit import propose
    from .._verbs.infer import FILES, Network, find_network, write_report, write_tables

    if not out:
        given.warn("overwrite", because="nothing is written without --out")
    if as_json:
        given.warn("top", because="--json prints every edge")
    given.warn("scaling", because="infer gives each gene one robust scale over all records")
    check_output([out / name for name in FILES] if out else [], overwrite)
    records = reading.records(None, files, gene_names(gene))
    names = {name for record in records for name in record.values}
    required, forbidden = _edges(require, "--require", names), _edges(forbid, "--forbid", names)
    findings = find_network(records, required, forbidden, fdr, seed, progress=True)
    if out:
        with may_fail(f"the files in {out}"):
            write_tables(findings, out)
            write_report(findings, out)
    print(_json(findings) if as_json else Network(findings).summary(top), flush=True)
    if out:
        say_written(out, FILES)
        print(f"circuit.toml: {propose(findings).description}", file=sys.stderr)
