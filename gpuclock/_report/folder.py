"""The folder that `fit --out` writes."""

from pathlib import Path

from .._files import PathLike, csv_text, refuse_existing, replacing, write_text
from .._formats.result_file import ranking_rows
from .._verbs.result import Result

FILES = ("result.json", "ranking.csv", "scores.png", "fit.png", "report.html")


def write_folder(result: Result, folder: PathLike, overwrite: bool) -> None:
    from .._runtime.devices import is_writer
    from .html import report_html

    paths = [Path(folder) / name for name in FILES]
    if is_writer():
        refuse_existing(paths, overwrite)
        result.save(paths[0], overwrite=True)
        rows = ranking_rows(result)
        write_text(paths[1], csv_text([rows[0], *(row.values() for row in rows)]))
    # Every host draws, because the simulations behind the plots run on all of them together.
    pictures = {"scores": result.plot_scores()._repr_png_(), "fit": result.plot_fit()._repr_png_()}  # type: ignore[attr-defined]
    page = report_html(result, pictures)
    if is_writer():
        for path, picture in zip(paths[2:], pictures.values(), strict=False):
            with replacing(path) as scratch:
                scratch.write_bytes(picture)
        write_text(paths[4], page)
