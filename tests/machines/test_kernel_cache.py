"""A damaged compile cache heals itself."""

import importlib.util
from pathlib import Path

import numba
import pytest

from rmopt.packs import kernel_cache

SOURCE = """
from rmopt.packs.jit import entry_point

@entry_point
def twice(x):
    return 2 * x

@entry_point
def thrice(x):
    return 3 * x
"""


@pytest.fixture(autouse=True)
def _own_cache(monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(Path("cache").absolute()))
    Path("small.py").write_text(SOURCE)


def fresh():
    """The kernels as a new process would find them."""
    kernel_cache._folder_for.cache_clear()
    spec = importlib.util.spec_from_file_location("small", Path("small.py").absolute())
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def is_compiled_again():
    twice = fresh().twice
    assert twice(21) == 42
    return bool(twice.stats.cache_misses)


def stored(name):
    (path,) = Path("cache").rglob(f"{name}-*")
    return path


def test_any_damage_costs_one_compilation():
    assert fresh().thrice(1) == 3
    assert (is_compiled_again(), is_compiled_again()) == (True, False)
    sound = stored("twice").read_bytes()
    flipped = bytearray(sound)
    flipped[len(sound) // 3] ^= 1
    for damaged in (b"", sound[:100], bytes(len(sound)), flipped, stored("thrice").read_bytes()):
        stored("twice").write_bytes(damaged)
        assert (is_compiled_again(), is_compiled_again()) == (True, False)


def test_a_file_that_cannot_be_replaced_does_not_stop_the_run():
    assert is_compiled_again()
    (path := stored("twice")).unlink()
    path.mkdir()
    assert is_compiled_again()


def test_each_signature_and_each_edit_gets_its_own_code():
    assert (fresh().twice(2), fresh().twice(0.25), fresh().twice(2)) == (4, 0.5, 4)
    Path("small.py").write_text(SOURCE.replace("2 * x", "20 * x"))
    assert fresh().twice(2) == 40
