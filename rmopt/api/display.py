"""How jobs and results show themselves in a notebook."""

from base64 import b64encode
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

    from rmopt.report.figures import Draw

_MOST_ROWS, _MOST_COLUMNS = 10, 12


def table_html(frame: "pd.DataFrame") -> str:
    """A long table shows its two ends."""
    if frame.empty:
        return "<p>(none)</p>"
    table = frame.to_html(
        index=False,
        border=0,
        max_rows=_MOST_ROWS,
        max_cols=_MOST_COLUMNS,
        show_dimensions="truncate",
        float_format="{:.7g}".format,
    )
    return f'<div style="overflow-x: auto">{table}</div>'


def card(heading: str, draw: "Draw", *sections: str) -> str:
    """A heading and a plot, above `sections`, which are HTML already."""
    from rmopt.report.figures import render

    picture, heading = b64encode(render(draw, "png")).decode(), escape(heading)
    image = f'<img alt="{heading}" style="max-width: min(100%, 48em)" src="data:image/png;base64,{picture}">'
    return f"<div><p><b>{heading}</b></p>{image}{''.join(sections)}</div>"


def titled(title: str, html: str) -> str:
    return f"<p><b>{escape(title)}</b></p>{html}"
