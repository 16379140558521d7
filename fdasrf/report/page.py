"""Self-contained HTML pages. All text is escaped, and nothing is fetched."""

from __future__ import annotations

import base64
import io
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import takewhile
from typing import Any, ClassVar

import jinja2
from matplotlib.figure import Figure

from fdasrf.core.errors import Doubt, doubt_texts, pending_doubts
from fdasrf.core.version import VERSION
from fdasrf.io.output import PathLike, atomic_output
from fdasrf.io.provenance import from_simulation
from fdasrf.report.style import new_figure


@dataclass(frozen=True)
class Text:
    """A paragraph. `style` is "plain", "verdict" or "warning"."""

    text: str
    style: str = "plain"
    kind: ClassVar[str] = "text"


@dataclass(frozen=True)
class Table:
    """Rows under a header. Floats get six digits, and None or NaN a dash."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    caption: str = ""
    kind: ClassVar[str] = "table"


@dataclass(frozen=True)
class Picture:
    """A PNG, in base 64. Pictures in a row sit side by side where the screen is wide enough."""

    png: str
    caption: str
    wide: bool = False
    kind: ClassVar[str] = "picture"

    @classmethod
    def of(cls, figure: Figure, caption: str, *, wide: bool = False) -> Picture:
        """Render a figure now, so that a long page does not keep every figure in memory."""
        stream = io.BytesIO()
        figure.savefig(stream, format="png", dpi=100)
        return cls(base64.b64encode(stream.getvalue()).decode(), caption, wide)


def picture(caption: str, draw: Callable[..., object], *arguments: Any, **options: Any) -> Picture:
    """Return what ``draw(*arguments, ax, **options)`` draws, as a block of a page."""
    figure, (ax,) = new_figure(size=(5.6, 3.5))
    draw(*arguments, ax, **options)
    return Picture.of(figure, caption)


Block = Text | Table | Picture


@dataclass(frozen=True)
class Section:
    """A titled part of a page, listed in its contents."""

    title: str
    blocks: Sequence[Block] = field(default_factory=list)


def _cell(value: object) -> str:
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return "–"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


@cache
def _template(name: str) -> jinja2.Template:
    loader = jinja2.PackageLoader("fdasrf.report")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["cell"] = _cell
    return environment.get_template(name)


def unshown(doubts: Iterable[Doubt], blocks: Iterable[Block]) -> list[Block]:
    """Return a warning for each of the doubts that the blocks do not state already."""
    said = [block.text for block in blocks if isinstance(block, Text)]
    lacking = [doubt for doubt in doubts if not any(map(doubt.is_in, said))]
    return [Text(text, "warning") for text in doubt_texts(lacking)]


def _with_warnings(sections: Sequence[Section], warnings: list[Block]) -> list[Section]:
    """Put warnings after the verdicts and figures that open a page; with none, at its top."""
    blocks = list(sections[0].blocks) if sections else []
    if not blocks or getattr(blocks[0], "style", "") != "verdict":
        return [Section("Warnings", warnings), *sections]
    opening = list(
        takewhile(lambda b: getattr(b, "style", b.kind) in ("verdict", "picture"), blocks)
    )
    first = Section(sections[0].title, [*opening, *warnings, *blocks[len(opening) :]])
    return [first, *sections[1:]]


def write_page(
    path: PathLike,
    title: str,
    sections: Sequence[Section],
    inputs: Iterable[PathLike] = (),
    *,
    doubts: Iterable[Doubt] = (),
    simulated: bool = False,
) -> None:
    """Write a page atomically. `doubts`, and the running command's, are sure to be on it."""
    inputs = list(inputs)
    if simulated or from_simulation(inputs):
        title += ", from simulated data"
    blocks = [block for section in sections for block in section.blocks]
    if warnings := unshown([*doubts, *pending_doubts()], blocks):
        sections = _with_warnings(sections, warnings)
    html = _template("page.html").render(title=title, sections=sections, version=VERSION)
    with atomic_output(path, inputs) as temporary:
        temporary.write_text(html, encoding="utf-8")


def fragment(blocks: Sequence[Block]) -> str:
    """Return blocks as HTML for a notebook."""
    return _template("blocks.html").render(blocks=blocks)
