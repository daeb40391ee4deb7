"""An inferred network as pictures and as a page."""

import numpy as np

from .._io.model_file import circuit_toml
from .._network.circuit import Proposal
from .._network.findings import NetworkFindings, RankedEdge
from .canvas import BLUE, GREY, RED, Canvas, gene_colours, panels, png_of
from .inference_text import edge_words, remark, verdict
from .network import Arrow, DiagramNode, network_plot
from .page import render

_MOST_DRAWN = 20  # genes on the ring
_MOST_LISTED = 200
_CAPTION_WIDTH, _CAPTION_HEIGHT = 3.2, 0.6  # inches


def _drawn(findings: NetworkFindings) -> tuple[list[str], list[RankedEdge]]:
    """The called edges or, failing any, the best few; as many as join `_MOST_DRAWN` genes."""
    possible = [link for link in findings.links if link.given != "forbidden"]
    genes: set[str] = set()
    links = []
    for link in findings.called or possible[: min(len(findings.genes), 8)]:
        if len(genes | {link.source, link.target}) <= _MOST_DRAWN:
            genes |= {link.source, link.target}
            links.append(link)
    return [gene for gene in findings.genes if gene in genes or len(findings.genes) <= 12], links


def _add_caption(figure: Canvas, caption: str) -> None:
    """Make room under the drawing, which keeps its size."""
    width, height = figure.get_size_inches()
    wider, higher = max(width, _CAPTION_WIDTH), height + _CAPTION_HEIGHT
    figure.set_size_inches(wider, higher)
    figure.axes[0].set_position(((1 - width / wider) / 2, _CAPTION_HEIGHT / higher, width / wider, height / higher))
    figure.text(0.5, _CAPTION_HEIGHT / higher / 2, caption, size=9, ha="center", va="center")


def inferred_network_plot(findings: NetworkFindings) -> Canvas:
    genes, links = _drawn(findings)
    colours = gene_colours(findings.genes)

    def arrow(link: RankedEdge, from_light: bool) -> Arrow:
        return Arrow(
            source=None if from_light else link.source,
            target=link.target,
            head="arrow" if link.sign > 0 else "bar",
            colour=GREY if not link.called else BLUE if link.sign > 0 else RED,
            width=0.8 + 3 * max(link.probability - 0.5, 0),
            dashed=not link.called or (link.basis == "timing" and not link.given),
            label=link.source if from_light else link.given,
        )

    arrows = [arrow(link, False) for link in links]
    arrows += [arrow(link, True) for link in findings.light_links if link.called and link.target in genes]
    figure = network_plot([DiagramNode(gene, colours[gene]) for gene in genes], arrows)
    heading = f"Called at a false-discovery rate of {findings.fdr:g}" if findings.called else "No edge is called"
    key = (
        "Arrows activate, and bars repress.\nDashed edges rest on timing alone."
        if findings.called
        else "These are only the best-ranked guesses."
    )
    _add_caption(figure, f"{heading}.\n{key}")
    return figure


def _matrix_plot(findings: NetworkFindings) -> Canvas:
    place = {gene: g for g, gene in enumerate(findings.genes)}
    signed = np.full((len(place), len(place)), np.nan)
    for link in findings.links:
        signed[place[link.source], place[link.target]] = link.sign * link.probability
    figure, axes = panels(1, 1, 5.0, 3.9)
    ax = axes[0, 0]
    ax.set_facecolor("#cccccc")
    picture = ax.imshow(signed, cmap="RdBu", vmin=-1, vmax=1, interpolation="nearest")
    dots = np.array([(place[link.target], place[link.source]) for link in findings.called]).reshape(-1, 2)
    ax.plot(*dots.T, "o", color="white", markeredgecolor="black", markersize=min(60 / len(place), 7) + 1)
    every = -(-len(place) // 25)
    labels = [gene[:14] for gene in findings.genes[::every]]
    ax.set_xticks(range(0, len(place), every), labels, rotation=90, size=9)
    ax.set_yticks(range(0, len(place), every), labels, size=9)
    ax.set(xlabel="target", ylabel="source")
    bar = figure.colorbar(picture, shrink=0.8)
    bar.set_ticks([-1, -0.5, 0, 0.5, 1], labels=["1 represses", "0.5", "0", "0.5", "1 activates"])
    return figure


def inference_html(findings: NetworkFindings, proposal: Proposal, network: bytes) -> str:
    ordered = sorted(findings.links, key=lambda link: not link.called)
    return render(
        "inference.html",
        findings=findings,
        verdict=verdict(findings),
        network=network,
        undrawn=max(len(findings.called) - len(_drawn(findings)[1]), 0),
        matrix=png_of(_matrix_plot(findings)),
        listed=ordered[: min(len(findings.called) + 10, _MOST_LISTED)],
        proposal=proposal,
        circuit=circuit_toml(proposal.circuit),
        edge_words=edge_words,
        remark=remark,
    )
