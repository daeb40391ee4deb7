from itertools import combinations

from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg

from gpuclock._report.network import Arrow, DiagramNode, network_plot

GENES = ["LHY", "a $long$ gene name", "X", "TOC1", "PRR9"]


@settings(max_examples=8)
@given(st.sets(st.tuples(st.sampled_from([None, *GENES]), st.sampled_from(GENES)), min_size=6, max_size=17))
def test_every_label_is_drawn_inside_the_picture_and_none_overlap(links):
    arrows = [Arrow(source, target, "bar", label="2 to 4.5 h\n96%") for source, target in sorted(links, key=str)]
    figure = network_plot([DiagramNode(gene, "black", "AND") for gene in GENES], arrows)
    FigureCanvasAgg(figure).draw()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    assert len(boxes) == len(GENES) + len(arrows)
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert all(figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max) for box in boxes)
