"""Given solved and failed rings: which are trusted, what is tried next, and why does it stop?"""

from dataclasses import replace

import numpy as np
import pytest

from pdefrf.base.status import Status
from pdefrf.model.balance import Outcome
from pdefrf.numerics.waveform import summarise
from pdefrf.pde.adaptive.sequence import PendingRing, RingSequence, SolvedRing
from pdefrf.pde.adaptive.thresholds import END_SPAN
from pdefrf.pde.rings.observables import radial_nodes
from pdefrf.pde.rings.sector import Shape, sector_of


def shape(span=1.0, sectors=32):
    return Shape(span, sectors, degree=3, order=3, odd=False)


def solved(outer, gain=1.0, span=1.0, power=1, is_rough=False):
    """A ring with the one argument z = gain w1 (r / outer)^(power − 1)."""
    sector, nodes = sector_of(shape(span)), radial_nodes(3)
    fields = gain * outer * sector.generator[:1] * sector.radii ** (power - 1)
    radii = outer * sector.radius_at(np.array(nodes))
    profile = summarise(sector.on_circles(fields, nodes) / radii[:, None])
    zeros = np.zeros((4, 1))
    return SolvedRing(outer, sector.shape, fields, profile, *zeros, 0.5, False, is_rough)


def failed(outcome=Outcome.DIVERGED, span=1.0, sectors=32, **state):
    """A ring with the inner radius 1."""
    return PendingRing(2.0**span, shape(span, sectors), failure=outcome, **state)


def sequence_of(*rings, may_switch=False, needed_from=0.0):
    sequence = RingSequence(1.0, 1, needed_from, may_switch, list(rings))
    sequence.advance({})
    return sequence


def retries(sequence, outcome):
    """Let the next ring fail until the sequence stops, and return the rings that were tried."""
    tried = []
    while sequence.ahead:
        assert len(tried) < 50, "the sequence never stops"
        tried.append(ring := sequence.ready()[0])
        sequence.advance({ring: [ring.failed(outcome)]})
    return tried


def test_rings_that_meet_are_trusted():
    rings = [solved(1), solved(2, gain=1.04), solved(4, gain=1.08)]
    sequence = sequence_of(*rings)
    assert (sequence.trusted, sequence.ahead) == (rings, [])
    assert (sequence.status, sequence.limit) == (Status.OK, 4)


def test_a_solved_ring_waits_for_the_pending_one_inside_it():
    pending = PendingRing(2.0, shape())
    sequence = sequence_of(solved(1), pending, solved(4))
    assert (sequence.limit, sequence.ready()) == (1, [pending])
    sequence.advance({pending: [solved(2**0.5, span=0.5), solved(2, span=0.5)]})
    assert (sequence.limit, len(sequence.trusted)) == (4, 4)


def test_nothing_beyond_a_failed_ring_is_tried():
    first = PendingRing(1.0, shape())
    assert sequence_of(first, failed(), PendingRing(4.0, shape())).ready() == [first]


@pytest.mark.parametrize("gain", [1.1, -1.0], ids=["larger", "opposite phase"])
def test_a_ring_that_does_not_meet_restarts_from_the_trusted_edge(gain):
    sequence = sequence_of(solved(1), solved(2, gain), solved(4, gain))
    [restart] = sequence.ready()
    assert (sequence.status, sequence.limit) == (Status.OK, 1)
    assert (restart.outer, restart.shape, restart.from_edge) == (2, shape(sectors=16), True)
    sector = sector_of(restart.shape)
    assert restart.start == pytest.approx(sector.generator[:1] / sector.radii, abs=1e-3)


def test_a_gap_that_is_small_beside_the_floor_is_no_jump():
    outer = replace(solved(2, gain=2e-3), floor=np.ones(1))
    assert sequence_of(solved(1, gain=1e-3), outer).limit == 2


def test_a_jump_to_the_thinnest_ring_ends_the_sequence():
    sequence = sequence_of(solved(1), solved(2 ** (END_SPAN / 2), gain=2, span=END_SPAN / 2))
    assert (sequence.status, sequence.limit, sequence.ahead) == (Status.DIVERGED, 1, [])


def test_a_rough_ring_stops_the_sequence_with_tolerance():
    sequence = sequence_of(solved(1), solved(2, is_rough=True), solved(4))
    assert (sequence.status, sequence.limit, sequence.ahead) == (Status.TOLERANCE, 1, [])


def test_a_failed_ring_restarts_from_the_edge_and_is_then_cut():
    sequence = sequence_of(solved(1), failed())
    [restart] = sequence.ahead
    assert (restart.shape, restart.from_edge, restart.failure) == (shape(), True, None)
    sequence.advance({restart: [restart.failed(Outcome.DIVERGED)]})
    inner, outer = sequence.ahead
    assert (inner.outer, outer.outer) == pytest.approx((2**0.5, 2))
    assert inner.shape == outer.shape == shape(0.5)
    assert sequence.ready() == [inner]


def test_the_guess_is_shrunk_where_the_model_was_undefined():
    [plain], [shrunk] = (
        sequence_of(solved(1), failed(outcome)).ahead
        for outcome in (Outcome.DIVERGED, Outcome.UNDEFINED)
    )
    assert 0.95 < np.ptp(shrunk.start) / np.ptp(plain.start) < 0.99


@pytest.mark.parametrize(
    ("outcome", "span", "may_switch", "expected"),
    [
        (Outcome.ILL_SUITED, 0.25, True, (True, 0.25)),
        (Outcome.ILL_SUITED, 0.5, True, (False, 0.25)),
        (Outcome.ILL_SUITED, 0.25, False, (False, 0.125)),
        (Outcome.DIVERGED, 0.25, True, (False, 0.125)),
    ],
)
def test_only_a_narrow_ill_suited_ring_switches_path_at_once(outcome, span, may_switch, expected):
    ring = failed(outcome, span, from_edge=True)
    [retry] = sequence_of(solved(1), ring, may_switch=may_switch).ready()
    assert (retry.general, retry.shape.span) == expected


def test_a_ring_restarted_beside_one_on_the_general_path_takes_it_too():
    [retry] = sequence_of(replace(solved(1), general=True), failed()).ready()
    assert retry.general


@pytest.mark.parametrize(
    ("outcome", "power", "status", "last_try"),
    [
        (Outcome.DIVERGED, 8, Status.DIVERGED, (32, False)),
        (Outcome.DIVERGED, 2, Status.DIVERGED, (128, True)),
        (Outcome.UNDEFINED, 2, Status.UNDEFINED, (512, False)),
    ],
)
def test_lasting_failure_ends_with_its_cause(outcome, power, status, last_try):
    """The response grows like amplitude^power before the failure. A steep one is not retried."""
    sequence = sequence_of(solved(1, span=1 / 8, power=power), failed(outcome), may_switch=True)
    last = retries(sequence, outcome)[-1]
    assert (sequence.status, sequence.limit) == (status, 1)
    assert last.outer == pytest.approx(2**END_SPAN, rel=1e-12)
    assert (last.shape.sectors, last.general) == last_try


@pytest.mark.parametrize(
    ("outcome", "status"),
    [(Outcome.DIVERGED, Status.DIVERGED), (Outcome.UNDEFINED, Status.UNDEFINED)],
)
def test_the_innermost_ring_gets_the_general_path_and_then_more_sectors(outcome, status):
    sequence = sequence_of(failed(outcome), may_switch=True)
    tried = [(ring.general, ring.shape.sectors) for ring in retries(sequence, outcome)]
    assert tried == [(True, 32), (True, 128), (True, 512)]
    assert (sequence.status, sequence.limit) == (status, 0)


def test_an_innermost_ring_that_fails_is_left_out_if_it_is_not_needed():
    sequence = sequence_of(failed(), solved(4), needed_from=3)
    assert (sequence.status, sequence.limit, len(sequence.trusted)) == (Status.OK, 4, 1)
