"""MkDocs hooks that keep `docs/` plain Markdown: the README becomes the home page, and the reference is filled in."""

import inspect
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import gpuclock

README = Path(__file__).resolve().parents[2] / "README.md"
RETURNED = [
    "gpuclock._evidence.confidence.Confidence",
    *(
        f"gpuclock._core.evidence.{name}"
        for name in ("SeriesCheck", "NullTest", "GateCall", "EdgeCall", "DelayInterval")
    ),
    *(f"gpuclock._core.evidence.{name}" for name in ("HeldOut", "Skill", "Decoy")),
    "gpuclock.ode._hybrid.outlook.Estimate",
    "gpuclock.ode._uncertainty.Interval",
    "gpuclock._evidence.trust.Trial",
]
"""Classes that users are given but do not import."""


def on_files(files: Files, config: MkDocsConfig) -> Files:
    home = README.read_text(encoding="utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=home))
    return files


def _entry(path: str, heading: str) -> str:
    return f"::: {path}\n    options: {{heading: {heading}, toc_label: {heading.rpartition('.')[2]}}}"


def _reference() -> list[str]:
    blocks = []
    for module in (gpuclock, gpuclock.ode, gpuclock.analysis):
        blocks.append(f"## {module.__name__}")
        for name in sorted(vars(module)["__all__"], key=str.lower):
            member = getattr(module, name)
            if not inspect.ismodule(member):
                blocks.append(_entry(f"{member.__module__}.{name}", f"{module.__name__}.{name}"))
    blocks.append("## Parts of results")
    return blocks + [_entry(path, path.rpartition(".")[2]) for path in RETURNED]


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    return "\n\n".join([markdown, *_reference()]) if page.file.src_uri == "reference/api.md" else markdown
