"""Self-contained HTML pages. Jinja escapes every value, so users' names stay text."""

import base64
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined


def _data_address(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("gpuclock._report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["png"] = _data_address
    return templates


def render(template: str, **values: object) -> str:
    """Fill a file in `templates/`. The filter `png` turns a picture's bytes into the `src` of an image."""
    return _templates().get_template(template).render(**values)
