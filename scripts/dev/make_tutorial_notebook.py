"""Write notebooks/tutorial.ipynb from docs/guides/tutorial.md. With --check, fail if it is out of date instead."""

import re
import sys
from pathlib import Path

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

ROOT = Path(__file__).resolve().parents[2]
NOTEBOOK = ROOT / "notebooks" / "tutorial.ipynb"
WHERE_TO_RUN = re.compile(r" `notebooks/tutorial.ipynb` holds.*?`examples/`\.", re.DOTALL)
FETCH_DATA = """
if not Path("examples/lab").exists():
    from shutil import copytree

    copytree(checkout / "examples" / "lab", "examples/lab")"""


def _setup_cell() -> nbformat.NotebookNode:
    """The other notebooks' installing cell, and then the data."""
    other = nbformat.read(ROOT / "notebooks" / "fit_your_data.ipynb", as_version=4)
    return new_code_cell(other.cells[1].source + FETCH_DATA)


def tutorial_notebook() -> nbformat.NotebookNode:
    page = (ROOT / "docs" / "guides" / "tutorial.md").read_text(encoding="utf-8")
    page = WHERE_TO_RUN.sub(" Set `SOURCE`, then run all cells.", page)
    introduction, heading, rest = page.partition("## 1.")
    cells = [new_markdown_cell(introduction.strip()), _setup_cell()]
    for part in re.split(r"(?ms)^(```(?:python|sh)\n.*?)^```\n", heading + rest):
        fence, _, code = part.strip().partition("\n")
        if fence == "```python":
            cells.append(new_code_cell(code))
        elif fence == "```sh":
            cells.append(new_code_cell(f'!"{{sys.executable}}" -m {code}'))
        elif part.strip():
            cells.append(new_markdown_cell(part.strip()))
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return new_notebook(cells=cells, metadata={"kernelspec": kernel})


if __name__ == "__main__":
    if "--check" not in sys.argv:
        nbformat.write(tutorial_notebook(), NOTEBOOK)
    elif nbformat.read(NOTEBOOK, as_version=4) != tutorial_notebook():
        sys.exit("notebooks/tutorial.ipynb is out of date. Run scripts/dev/make_tutorial_notebook.py.")
