"""Searching the materials database."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rmopt.api.common import Result
from rmopt.base.errors import InputError
from rmopt.readers.database import lookup
from rmopt.readers.page_search import Page, all_pages, near_miss, search, similar_books

if TYPE_CHECKING:
    import pandas as pd

    from rmopt.report.canvas import Canvas


@dataclass(frozen=True, repr=False)
class Materials(Result):
    """Pages of the database.

    Attributes:
        pages: Each has its name as `page`, the ranges `n_nm` and `k_nm`, and its `source`.
    """

    pages: list[Page]

    def _columns(self) -> list[dict[str, Any]]:
        names = ("n_from_nm", "n_to_nm", "k_from_nm", "k_to_nm")
        return [
            {"page": each.page}
            | dict(zip(names, (*(each.n_nm or (None, None)), *(each.k_nm or (None, None)))))
            | {"title": each.title, "comment": each.comment, "source": each.source, "link": each.link}
            for each in self.pages
        ]

    def _shown(self) -> "pd.DataFrame":
        """Without the citations, which are many lines long."""
        return self.to_frame().drop(columns=["comment", "source", "link"], errors="ignore")

    def _fields(self) -> dict[str, Any]:
        return {"materials": self._columns()}

    def _draw(self, canvas: "Canvas") -> None:
        from rmopt.report.inputs import MOST_PAGES, draw_pages

        usable = [each.page for each in self.pages if each.n_nm]
        draw_pages(canvas, {name: lookup(name).sampled() for name in usable[:MOST_PAGES]}, len(usable))


def materials(word: str | None = None, *, covering: float | tuple[float, float] | None = None) -> Materials:
    """Search the offline copy of refractiveindex.info.

    Args:
        word: A name, a formula, an author or a page: "silicon nitride", "SiN", "Au Johnson" and
            "main/Si/Li-293K" all serve. With none, every page is listed.
        covering: Keeps the pages whose data reaches a wavelength, or both ends of a range, in nm.
    """
    pages = search(word) if word and word.strip() else list(all_pages())
    if word and not pages:
        if "/" in word:
            raise InputError(near_miss(word))
        similar = " or ".join(map(repr, similar_books(word)))
        raise InputError(
            f"the database has nothing for {word!r}" + f"; did you mean {similar}?" * bool(similar)
        )
    if covering is not None:
        ends = np.ravel(covering)
        if len(ends) not in (1, 2) or ends.dtype.kind not in "iuf" or not (ends > 0).all():
            raise InputError("must be a wavelength in nm, or two", "covering")
        pages = [each for each in pages if each.covers(ends.min(), ends.max())]
    return Materials(pages)
