"""Run every example in the README and docs/, and execute the notebooks.

    python scripts/dev/run_examples.py [FILE ...]

The blocks of one page run in order, in a scratch folder: `python` in one process, `sh` in a shell, and a `toml`
block is saved under the name in its first comment. A `bash` block installs or takes minutes, and is left out.
"""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def run_page(page: Path, folder: Path) -> None:
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)
    for language, text in blocks:
        if language == "toml":
            (folder / text.split()[1]).write_text(text, encoding="utf-8")
        elif language == "sh":
            subprocess.run(["bash", "-euo", "pipefail", "-c", text], cwd=folder, check=True)
    if code := "\n".join(text for language, text in blocks if language == "python"):
        subprocess.run([sys.executable, "-c", code], cwd=folder, check=True)


def run_notebook(path: Path, folder: Path) -> None:
    import nbformat
    from nbclient import NotebookClient

    (folder / "notebooks").mkdir()
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": folder / "notebooks"}}).execute()


if __name__ == "__main__":
    # The tutorial runs as its notebook, which is made from the page.
    pages = [page for page in sorted(ROOT.glob("docs/**/*.md")) if page.stem != "tutorial"]
    everything = [ROOT / "README.md", *pages, *sorted(ROOT.glob("notebooks/*.ipynb"))]
    for source in map(Path, sys.argv[1:] or everything):
        print(f"Running {source}", flush=True)
        start = time.monotonic()
        with tempfile.TemporaryDirectory() as scratch:
            for name in ("examples", "scripts", "pyproject.toml"):
                Path(scratch, name).symlink_to(ROOT / name)
            (run_notebook if source.suffix == ".ipynb" else run_page)(source, Path(scratch))
        print(f"Ran {source} in {time.monotonic() - start:.0f} s", flush=True)
