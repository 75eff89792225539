"""Given a ring's errors: is it kept, refined in angle, radius or degree, or given up?"""

import numpy as np
import pytest

from pdefrf.pde.adaptive.marking import Excess, GiveUp, Keep, Refine, count_stalls, mark
from pdefrf.pde.adaptive.sequence import PendingRing
from pdefrf.pde.adaptive.thresholds import END_SPAN, MAX_STALLS, MIN_SPAN, SECTORS_TO_GIVE_UP
from pdefrf.pde.rings.sector import Shape

KEPT = [Keep(0), Keep(1)]


def shape(span=1.0, sectors=16, degree=3):
    return Shape(span, sectors, degree, order=3, odd=False)


def errors(angular=0.0, radial=0.0, on_edges=0.0, ripple=0.0, rough_angular=0.0, rough_radial=0.0):
    of_goal, rough = max(angular + radial, on_edges) + ripple, rough_angular + rough_radial
    parts = angular, radial, on_edges, ripple, rough_angular, rough_radial
    return Excess(*parts, of_goal, rough, max(of_goal, rough))


def decide(inner, outer=None, ring=None, tol=1e-4, may_grow=True, raising=False, **history):
    """The outer half has the errors of the inner one, unless it is given its own."""
    pending = PendingRing(1.0, ring or shape(), **history)
    return mark(pending, [inner, outer or inner], tol, may_grow, raising)


def whole(**changes):
    return [Refine(None, shape(**changes))]


def cut(span=0.5, **changes):
    return [Refine(side, shape(span, **changes)) for side in (0, 1)]


def test_a_ring_is_kept_up_to_the_allowed_error_and_no_further():
    assert decide(errors(angular=0.75, radial=0.25)) == KEPT
    assert decide(errors(angular=0.76, radial=0.25)) != KEPT


def test_a_ring_is_kept_whatever_its_error_once_the_work_is_spent():
    assert decide(errors(angular=100), may_grow=False) == KEPT


@pytest.mark.parametrize("part", ["angular", "ripple", "rough_angular"])
def test_an_angular_error_doubles_the_sectors_of_the_whole_ring(part):
    assert decide(errors(**{part: 5})) == whole(sectors=32)


@pytest.mark.parametrize("part", ["radial", "rough_radial"])
def test_a_radial_error_cuts_the_ring_and_adds_no_sectors(part):
    assert decide(errors(**{part: 5})) == cut(sectors=16)


def test_a_jump_of_the_input_inside_the_cells_doubles_the_sectors_while_that_helps():
    def after(excess):
        pending = PendingRing(1.0, shape(), excess=excess)
        return mark(pending, [errors(radial=5)] * 2, 1e-4, True, False, jumps_in_cells=True)

    assert after(10) == whole(sectors=32)
    assert after(5) == cut(sectors=32)


def test_an_error_of_both_kinds_cuts_the_ring_and_doubles_its_sectors():
    assert decide(errors(angular=5, radial=5)) == cut(sectors=32)


def test_an_error_on_the_edges_calls_for_a_cut_unless_ripples_explain_it():
    assert decide(errors(on_edges=5)) == cut(sectors=32)
    assert decide(errors(on_edges=5, ripple=5)) == whole(sectors=32)


def test_only_the_half_that_fails_is_refined():
    good, bad = errors(angular=0.4), errors(angular=5)
    assert decide(good, bad) == [Keep(0), Refine(1, shape(0.5, 32))]
    assert decide(bad, good) == [Refine(0, shape(0.5, 32)), Keep(1)]


def test_an_error_that_does_not_fall_overrules_the_split_into_parts():
    assert decide(errors(angular=5), excess=50) == whole(sectors=32)
    assert decide(errors(angular=5), excess=6) == cut(sectors=32)
    assert decide(errors(radial=5), excess=50) == cut(sectors=16)
    assert decide(errors(radial=5), excess=6) == cut(sectors=32)


def test_a_thin_half_gets_enough_sectors_to_follow_its_circles():
    assert decide(errors(radial=5), ring=shape(2.0**-8, 8)) == cut(2.0**-9, sectors=16)


def test_a_small_error_far_from_the_goal_raises_the_degree():
    assert decide(errors(angular=100), tol=1e-6, raising=True) == whole(degree=6)


@pytest.mark.parametrize(
    ("excess", "tol", "raising", "sectors", "degree"),
    [
        pytest.param(errors(angular=100), 1e-6, False, 16, 3, id="not allowed"),
        pytest.param(errors(angular=10), 1e-6, True, 16, 3, id="near the goal"),
        pytest.param(errors(angular=100), 1e-3, True, 16, 3, id="large error"),
        pytest.param(errors(angular=100, rough_angular=0.8), 1e-6, True, 16, 3, id="rough"),
        pytest.param(errors(angular=100), 1e-6, True, 16, 6, id="already highest"),
        pytest.param(errors(angular=100), 1e-6, True, 2048, 3, id="too large"),
    ],
)
def test_otherwise_the_degree_stays(excess, tol, raising, sectors, degree):
    decisions = decide(excess, ring=shape(1.0, sectors, degree), tol=tol, raising=raising)
    assert decisions == whole(sectors=2 * sectors, degree=degree)


@pytest.mark.parametrize("jump", [errors(angular=5, rough_radial=5), errors(5, radial=np.inf)])
def test_a_jump_is_located_by_cuts_alone_once_there_are_enough_sectors(jump):
    assert decide(jump, ring=shape(sectors=32)) == cut(sectors=64)
    assert decide(jump, ring=shape(sectors=64)) == cut(sectors=64)


def test_a_jump_in_the_thinnest_ring_gets_more_sectors_and_is_then_given_up():
    jump, most = errors(rough_radial=5), SECTORS_TO_GIVE_UP
    assert decide(jump, ring=shape(END_SPAN, most // 2)) == whole(span=END_SPAN, sectors=most)
    assert decide(jump, ring=shape(END_SPAN, most)) == [GiveUp()]
    assert decide(jump, ring=shape(2 * END_SPAN, most)) == cut(END_SPAN, sectors=most)


def test_a_thin_ring_that_is_only_inaccurate_is_cut_down_to_the_least_span():
    assert decide(errors(radial=5), ring=shape(2 * MIN_SPAN, 512)) == cut(MIN_SPAN, sectors=512)
    assert decide(errors(radial=5), ring=shape(MIN_SPAN, 512)) == KEPT


@pytest.mark.parametrize(("degree", "documented"), [(3, 16_384), (6, 2_048)])
def test_at_the_size_limit_a_ring_is_cut_while_that_helps_and_then_kept(degree, documented):
    most, excess = documented // 2, errors(angular=5)  # The fine level has twice the sectors.
    assert decide(excess, ring=shape(1.0, most // 2, degree)) == whole(sectors=most, degree=degree)
    largest = shape(1.0, most, degree)
    assert decide(excess, ring=largest, excess=100) == cut(sectors=most, degree=degree)
    assert decide(excess, ring=largest, excess=8) == KEPT


def test_a_ring_that_keeps_stalling_is_kept():
    assert decide(errors(radial=5), stalls=MAX_STALLS - 1) == cut()
    assert decide(errors(radial=5), stalls=MAX_STALLS) == KEPT


@pytest.mark.parametrize(
    ("excess", "tol", "stalls"),
    [
        pytest.param(errors(radial=5), 1e-5, 4, id="small"),
        pytest.param(errors(radial=5), 1e-8, 5, id="tiny"),
        pytest.param(errors(radial=5), 1e-2, 0, id="too large for rounding"),
        pytest.param(errors(angular=5), 1e-8, 0, id="angular only"),
        pytest.param(errors(radial=2), 1e-8, 0, id="falling"),
    ],
)
def test_only_stalls_that_rounding_could_explain_are_counted(excess, tol, stalls):
    assert count_stalls(PendingRing(1.0, shape(), stalls=3, excess=5), excess, tol) == stalls
