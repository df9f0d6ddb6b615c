"""The reflections of even and of odd light at a layer that is its own mirror image in z.

Each method finds them as a quotient of two matrices. Between equal media the quotient need not be worked out:
one solve gives the waves that leave, with all their round trips to the media.
"""

from typing import NamedTuple

import numpy as np

from rmopt.base.units import Array
from rmopt.fmm.matrices import times


class Quotient(NamedTuple):
    """R = outgoing·incoming⁻¹, or incoming⁻¹·outgoing if it `divides_on_left`. Each is [case, n, n]."""

    outgoing: Array
    incoming: Array
    divides_on_left: bool = False

    def matrix(self) -> Array:
        if self.divides_on_left:
            return np.linalg.solve(self.incoming, self.outgoing)
        return np.linalg.solve(self.incoming.mT, self.outgoing.mT).mT

    def leaving(self, mirror: Array, sources: Array) -> Array:
        """The waves w = R·(mirror·w + sources), for a diagonal `mirror`."""
        if self.divides_on_left:
            return np.linalg.solve(self.incoming - times(self.outgoing, mirror), self.outgoing @ sources)
        return self.outgoing @ np.linalg.solve(self.incoming - times(mirror, self.outgoing), sources)


class Parities(NamedTuple):
    even: Quotient
    odd: Quotient

    def leaving(self, mirror: Array, from_above: Array, from_below: Array) -> tuple[Array, Array]:
        """Upwards and downwards, with the same diagonal `mirror` at both faces."""
        even = self.even.leaving(mirror, (from_above + from_below) / 2)
        odd = self.odd.leaving(mirror, (from_above - from_below) / 2)
        return even + odd, even - odd
