"""Keeps the tables in use, and drops those used longest ago when memory runs short."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from rmopt.base import limits
from rmopt.base.units import Array
from rmopt.evaluator.tables import Form, Table, Tabulator
from rmopt.packs.pack import address
from rmopt.resonance.path_model import Model

TABLE_BYTES = 2**30
_LARGE_TABLE = 2**21  # bytes; larger ones take so long to make again that they may use a third of the memory


class Use(NamedTuple):
    """A slab in one place of a stack. Its flips, and often its places, share one table."""

    slab: Hashable  # None for a slab of no thickness
    form: Form
    flip: bool


class TableCache:
    """Gives each key a *slot*: a row of `layouts` and of `couplings`, as the kernel reads them."""

    def __init__(self, tabulator: Tabulator, model: Callable[[Any], Model], share: float) -> None:
        self._tabulator, self._model = tabulator, model
        is_large = tabulator.bytes(tabulator.between_gaps) > _LARGE_TABLE
        third = min(limits.memory_bytes(), limits.worker_share) / 3  # of this process's own memory
        self._room = share * (third if is_large else min(TABLE_BYTES, third))
        self.layouts: Array = np.zeros((0, 4), np.int64)
        self.couplings: Array = np.zeros((0, tabulator.blocks, 2, 3, len(tabulator.inner)))
        self._last_used: Array = np.zeros(0, np.int64)
        self._clock = 0
        self._slots: dict[int, int] = {}
        self._free: list[int] = []
        self._tables: dict[tuple[Hashable, Form], tuple[Table, list[int]]] = {}  # each with its keys

    def slots(self, keys: list[int], use_of: Callable[[int], Use], divisible: bool) -> Array | None:
        """None if the keys' tables do not fit together and the caller can ask for fewer."""
        self._clock += 1
        slots = np.array([self._slots.get(key, -1) for key in keys])
        self._last_used[slots[slots >= 0]] = self._clock
        if (slots >= 0).all():
            return slots
        uses = {key: use_of(key) for key, slot in zip(keys, slots) if slot < 0}
        wanted = dict.fromkeys((use.slab, use.form) for use in uses.values())
        ages = {
            name: self._clock if name in wanted else max(self._last_used[self._slots[key]] for key in own)
            for name, (_, own) in self._tables.items()
        }
        needed = {**wanted, **{name: None for name, age in ages.items() if age == self._clock}}
        size = sum(self._tabulator.bytes(form) for _, form in needed)
        if size > self._room and divisible:
            return None
        limits.check_memory(1.2 * size, "tabulating these slabs", "light")
        for name in sorted(ages.keys() - needed.keys(), key=ages.__getitem__, reverse=True):
            if (size := size + self._tabulator.bytes(name[1])) > self._room:
                self._free += [self._slots.pop(key) for key in self._tables.pop(name)[1]]
        self._make([name for name in wanted if name not in self._tables])
        for key, use in uses.items():
            self._assign(key, use)
        return np.array([self._slots[key] for key in keys])

    def _make(self, names: list[tuple[Hashable, Form]]) -> None:
        by_slab: dict[Hashable, list[Form]] = {}
        for slab, form in names:
            by_slab.setdefault(slab, []).append(form)
        for slab, forms in by_slab.items():
            tables = self._tabulator.tabulate(None if slab is None else self._model(slab), forms)
            self._tables |= {(slab, form): (table, []) for form, table in zip(forms, tables)}

    def _assign(self, key: int, use: Use) -> None:
        if not self._free:
            self._free = list(range(len(self.layouts), 2 * len(self.layouts) + 4))
            self.layouts, self.couplings, self._last_used = (
                np.concatenate([values, np.zeros((len(self._free), *values.shape[1:]), values.dtype)])
                for values in (self.layouts, self.couplings, self._last_used)
            )
        table, keys = self._tables[use.slab, use.form]
        keys.append(key)
        slot = self._slots[key] = self._free.pop()
        order = slice(None, None, -1 if use.flip else 1)
        self.layouts[slot] = address(table.packs), table.top + table.bottom, *[0, table.top][order]
        self.couplings[slot], self._last_used[slot] = table.couplings[:, order], self._clock
