import os

import numpy as np
import pytest

from pdefrf.base import cache

ARRAYS = [np.arange(6.0).reshape(2, 3), np.array([1j]), np.zeros((0, 2), int)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "pdefrf"


def is_computed(key="key"):
    calls = []
    found = cache.stored(key, lambda: calls.append(key) or ARRAYS)
    for array, expected in zip(found, ARRAYS, strict=True):
        np.testing.assert_array_equal(array, expected, strict=True)
    return bool(calls)


def test_arrays_are_computed_once_for_each_key():
    assert [is_computed(key) for key in ("a", "b", "a", "b")] == [True, True, False, False]


def test_any_damage_costs_one_computation(folder):
    is_computed()
    [file] = folder.iterdir()
    whole = file.read_bytes()
    flipped = (whole[:i] + bytes([whole[i] ^ 1]) + whole[i + 1 :] for i in range(len(whole)))
    for damaged in (b"", whole[:-1], whole[:5], whole * 2, b"\xff\n\n", *flipped):
        file.write_bytes(damaged)
        assert [is_computed(), is_computed()] == [True, False]


def test_an_entry_under_another_name_is_not_taken(folder):
    is_computed("a")
    [first] = folder.iterdir()
    is_computed("b")
    first.replace(next(file for file in folder.iterdir() if file != first))
    assert is_computed("b")


def test_a_folder_that_cannot_be_made_costs_only_time(folder):
    folder.write_text("a file is in the way")
    assert [is_computed(), is_computed()] == [True, True]


def test_the_oldest_entries_make_room(folder, monkeypatch):
    is_computed("old")
    [old] = folder.iterdir()
    os.utime(old, (0, 0))
    monkeypatch.setattr(cache, "_MOST_BYTES", old.stat().st_size + 10)
    cache._make_room.cache_clear()
    is_computed("new")
    assert not old.exists() and not is_computed("new")
