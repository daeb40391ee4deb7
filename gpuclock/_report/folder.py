"""The folder that `fit --out` writes."""

from pathlib import Path

from .._evidence.confidence import Confidence
from .._files import PathLike, csv_text, refuse_existing, replacing, write_text
from .._formats.result_file import FILES, ranking_rows, save_fit
from .._problem.fit import Fit
from .._runtime.devices import is_writer
from .canvas import png_of
from .html import report_html
from .plots import fit_plot, score_plot


def write_folder(fit: Fit, confidence: Confidence, folder: PathLike, overwrite: bool) -> None:
    result = fit.ranking
    paths = [Path(folder) / name for name in FILES]
    if is_writer():
        refuse_existing(paths, overwrite)
        save_fit(fit, paths[0], overwrite=True)
        rows = ranking_rows(result)
        write_text(paths[1], csv_text([rows[0], *(row.values() for row in rows)]))
    # Every host draws, because the simulations behind the plots run on all of them together.
    shown = result.best_clock or result.best
    pictures = {"scores": png_of(score_plot(result)), "fit": png_of(fit_plot(fit.problem, shown))}
    page = report_html(fit, confidence, pictures)
    if is_writer():
        for path, picture in zip(paths[2:], pictures.values(), strict=False):
            with replacing(path) as scratch:
                scratch.write_bytes(picture)
        write_text(paths[4], page)
