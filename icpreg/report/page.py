"""A report's page. Every part has a limit, so that the file stays under 20 MB."""

import io
from base64 import b64encode
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from icpreg.errors import import_extra
from icpreg.io.documents.json_text import plain
from icpreg.io.files import atomic_write
from icpreg.markup import escaped, figure_text, matrix_text
from icpreg.plots.scene import Scene
from icpreg.report.view_data import view_data
from icpreg.version import __version__

# Beside these, the view's library takes 5 MB and its points 8 MB.
_PICTURE_BYTES, _TABLE_BYTES = 3_500_000, 400_000
_LONGEST_TEXT = 2000  # letters
# The browser itself then refuses every request. Plotly compiles some of its code as it runs.
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; "
    "img-src data: blob:"
)

Fact = tuple[str, object]


class Banner(NamedTuple):
    ok: bool | None  # None for a measurement, which is neither good nor bad
    headline: str
    message: str


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]


class Picture(NamedTuple):
    description: str
    draw: Callable[[io.BytesIO], None]


class Page(NamedTuple):
    """All of its text is plain, and is escaped as it is written."""

    title: str
    verdict: Banner
    figures: Sequence[Fact]
    options: Mapping[str, object]
    scenes: Mapping[str, Scene]
    pictures: Sequence[Picture] = ()
    tables: Sequence[Table] = ()


def write_report(path: Path, page: Page) -> None:
    library = import_extra("plotly.offline", "report", "A report").get_plotlyjs()
    options = [(name, _option_text(value)) for name, value in page.options.items()]
    parts = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<title>{_text(page.title)}</title><link rel="icon" href="data:,">',
        f"<style>{_asset('page.css')}</style></head><body>",
        _verdict(page),
        '<div class="columns">',
        _asset("view.html") if page.scenes else "",
        f'<section id="figures"><h2>Figures</h2>{_facts(page.figures)}</section></div>',
        *(_table(table) for table in page.tables if table.rows),
        *_pictures(page.pictures),
        f'<section id="options"><h2>Options</h2>{_facts(options)}</section>',
        f"<footer>Written by icpreg {__version__}. The 3-D view uses plotly.js.</footer>",
    ]
    if page.scenes:
        parts += [
            f'<script id="scenes" type="application/json">{view_data(page.scenes)}</script>',
            f"<script>{library}</script><script>{_asset('view.js')}</script>",
        ]
    with atomic_write(path) as draft:
        draft.write_bytes("\n".join([*parts, "</body></html>\n"]).encode())


def _asset(name: str) -> str:
    return files("icpreg.report").joinpath(name).read_text("utf-8")


def _text(value: object) -> str:
    text = figure_text(value)
    return escaped(text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + "…")


def _option_text(value: object) -> str:
    value = plain(value)
    if isinstance(value, list):
        is_matrix = bool(value) and isinstance(value[0], list)
        return matrix_text(value) if is_matrix else ", ".join(map(str, value))
    return (
        "not set"
        if value is None
        else str(value)
        if isinstance(value, float)
        else figure_text(value)
    )


def _verdict(page: Page) -> str:
    ok, headline, message = page.verdict
    tone = {True: "ok", False: "doubtful", None: "measured"}[ok]
    return (
        f'<header id="verdict" class="{tone}"><h1>{_text(headline)}</h1>'
        f'<p>{_text(message)}</p><p class="subject">{_text(page.title)}</p></header>'
    )


def _facts(facts: Iterable[Fact]) -> str:
    def row(name: str, value: str) -> str:
        if "\n" in value:
            return f'<tr><th colspan="2">{name}<pre>{value}</pre></th></tr>'
        return f"<tr><th>{name}</th><td>{value}</td></tr>"

    rows = "".join(row(_text(name), _text(value)) for name, value in facts)
    return f'<table class="facts">{rows}</table>'


def _table(table: Table) -> str:
    lines, size = [], 0
    for row in table.rows:
        line = "<tr>" + "".join(f"<td>{_text(cell)}</td>" for cell in row) + "</tr>"
        if (size := size + len(line.encode())) > _TABLE_BYTES:
            break
        lines.append(line)
    header = "".join(f"<th>{_text(name)}</th>" for name in table.header)
    cut = f"<p>These are the first {len(lines):,} of {len(table.rows):,} rows.</p>"
    return (
        f'<section><h2>{_text(table.title)}</h2><div class="rows"><table>'
        f"<thead><tr>{header}</tr></thead><tbody>{''.join(lines)}</tbody></table></div>"
        f"{cut if len(lines) < len(table.rows) else ''}</section>"
    )


def _pictures(pictures: Sequence[Picture]) -> list[str]:
    images: list[str] = []
    size = 0
    for description, draw in pictures:
        draw(buffer := io.BytesIO())
        content = b64encode(buffer.getvalue()).decode()
        if (size := size + len(content)) > _PICTURE_BYTES:
            images.append(f"<p>There is no room for {len(pictures) - len(images)} more.</p>")
            break
        images.append(f'<img alt="{_text(description)}" src="data:image/jpeg;base64,{content}">')
    return ['<section id="pictures"><h2>Pictures</h2>', *images, "</section>"] if images else []
