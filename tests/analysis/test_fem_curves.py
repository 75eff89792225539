"""The second opinion on why a sequence of rings ends."""

from types import SimpleNamespace

import pytest

import pdefrf
from pdefrf.analysis.fem.curves import why_it_ends
from pdefrf.base.status import Status
from pdefrf.model.system import dynamics_of
from tests.reference import duffing_fold


@pytest.mark.parametrize("claimed", [Status.FOLD, Status.DIVERGED])
@pytest.mark.parametrize(
    ("share", "is_convergent", "expected"),
    [(0.999, False, "fold"), (0.5, False, "diverged"), (0.999, True, "diverged")],
)
def test_only_a_true_fold_is_called_one(claimed, share, is_convergent, expected):
    ending = SimpleNamespace(status=claimed, omega=1.3, limit=share * duffing_fold(1.3))
    assert why_it_ends(dynamics_of(pdefrf.load_model("duffing")), ending, is_convergent) == expected
