"""A program that was written for plain strings cannot tell a status from one."""

import json
import pickle

import numpy as np
import pytest
from scipy.io import loadmat

import pdefrf
from pdefrf.base.status import Status
from tests.reference import DATA


@pytest.mark.parametrize("status", Status)
def test_a_status_stands_for_its_word(status):
    word = status.name.lower().replace("_", "-")
    assert status == word and {word: 1}[status] and pickle.loads(pickle.dumps(status)) is status
    assert (f"{status}", repr([status]), json.dumps(status)) == (word, repr([word]), f'"{word}"')
    assert (np.array([word, "other"]) == status).tolist() == [True, False]


def test_files_hold_the_word(tmp_path):
    surface = pdefrf.load(DATA / "format-1-surface.npz")
    surface.save(tmp_path / "surface.mat")
    assert surface.status is Status.OK
    assert loadmat(tmp_path / "surface.mat")["status"].tolist() == ["ok"]
