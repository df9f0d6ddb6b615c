"""How jobs and results show themselves in a notebook."""

from base64 import b64encode
from html import escape
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

    from rmopt.report.figures import Draw

# A long or a wide table shows its two ends.
_LAYOUT: dict[str, Any] = {
    "index": False,
    "max_cols": 12,
    "show_dimensions": "truncate",
    "float_format": "{:.7g}".format,
}
_WHOLE_ROWS, _END_ROWS = 30, 10


def _rows(frame: "pd.DataFrame") -> int | None:
    return _END_ROWS if len(frame) > _WHOLE_ROWS else None


def table_text(frame: "pd.DataFrame") -> str:
    return "(none)" if frame.empty else str(frame.to_string(max_rows=_rows(frame), **_LAYOUT))


def table_html(frame: "pd.DataFrame") -> str:
    table = "(none)" if frame.empty else frame.to_html(border=0, max_rows=_rows(frame), **_LAYOUT)
    return f'<div style="overflow-x: auto">{table}</div>'


def card(heading: str, draw: "Draw", *sections: str) -> str:
    """A heading and a plot, above `sections`, which are HTML already."""
    from rmopt.report.figures import render

    picture, heading = b64encode(render(draw, "png")).decode(), escape(heading)
    image = f'<img alt="{heading}" style="max-width: min(100%, 48em)" src="data:image/png;base64,{picture}">'
    return f"<div><p><b>{heading}</b></p>{image}{''.join(sections)}</div>"


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def titled(title: str, html: str) -> str:
    return f"<p><b>{escape(title)}</b></p>{html}"
