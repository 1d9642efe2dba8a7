"""What every page is made of: sections with cards, tables and charts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2

from sddp.report.drawing import Drawing
from sddp.report.figures import Figure

MOST_CHARTS = 12
Card = tuple[str, str, str]
"""A label, a figure and a note."""


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[Any]]
    note: str = ""
    text_columns: int = 1
    """So many are set flush left."""


@dataclass(frozen=True)
class Section:
    """One that holds nothing is left out."""

    title: str
    note: str
    figures: list[Figure]
    folded: list[Figure] = field(default_factory=list)
    """Charts of smaller reservoirs, which are drawn when the reader asks for them."""
    cards: Sequence[Card] = ()
    tables: Sequence[Table] = ()
    lines: Sequence[str] = ()
    lines_title: str = ""
    drawing: Drawing | None = None
    warnings: Sequence[str] = ()

    def __bool__(self) -> bool:
        return bool(self.figures or self.cards or self.tables or self.drawing)


def amount(value: Any) -> str:
    if value is None or isinstance(value, str):
        return value or "-"
    if not math.isfinite(value):
        return "-"
    if abs(value) >= 1000:
        return f"{value:,.0f}".replace(",", "\u202f")
    return f"{round(value, 9) + 0.0:.4g}"


def render_page(
    title: str,
    sections: Sequence[Section],
    description: str = "",
    warnings: Sequence[str] = (),
    footer: str = "",
) -> str:
    from plotly.offline import get_plotlyjs

    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["amount"] = amount
    sections = [section for section in sections if section]
    return environment.get_template("report.html.j2").render(
        plotly=get_plotlyjs(),
        specs=[figure.spec() for each in sections for figure in (*each.figures, *each.folded)],
        title=title,
        sections=sections,
        description=description,
        warnings=warnings,
        footer=footer,
    )
