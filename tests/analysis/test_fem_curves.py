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


def test_the_steep_response_of_a_rate_limit_is_not_called_a_fold():
    limiter = pdefrf.System.from_equations({"x": "saturation(1000*(u - x), 1)"})
    ending = SimpleNamespace(status=Status.FOLD, omega=1.0, limit=1.98)
    assert why_it_ends(dynamics_of(limiter), ending, is_convergent=False) == "diverged"
