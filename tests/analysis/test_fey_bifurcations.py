"""The bifurcations of Fey (1992), against values computed independently by shooting."""

import numpy as np
import pytest

import pdefrf

HZ = 2 * np.pi
BEAM, BILINEAR = pdefrf.load_model("fey-beam"), pdefrf.load_model("bilinear")


def follow(system, first, last, amplitude, **options):
    span = first * HZ, last * HZ
    return pdefrf.branch(system, vary="omega", span=span, amplitude=amplitude, **options)


def in_hertz(branch):
    """To compare with figures of which the last digit is uncertain."""
    return [(f.kind, pytest.approx(f.value / HZ, rel=1e-4)) for f in branch.bifurcations]


@pytest.mark.slow
def test_the_beam_folds_twice_and_its_superharmonic_peak_is_not_jumped():
    found = follow(BEAM, 9.9, 3.0, 15.0)
    assert [fold.kind for fold in found.bifurcations] == ["fold", "fold"]
    assert [fold.value / HZ for fold in found.bifurcations] == pytest.approx(
        [8.627, 8.833], abs=1e-3
    )
    low = found.omega < 4.2 * HZ
    hertz, peaks = found.omega[low] / HZ, found.peak_gain["y"][low]
    assert hertz[peaks.argmax()] == pytest.approx(3.6, abs=0.05)
    assert peaks.max() > 1.05 * max(peaks[0], peaks[-1])


def test_the_beam_flips_on_a_one_sided_spring():
    found = follow(BEAM.with_parameters(k3=0, kp=10917), 54.7, 54.2, 200.0, tol=1e-3)
    assert in_hertz(found) == [("flip", 54.425)]


def test_the_beam_turns_quasi_periodic_on_a_stiffer_one():
    found = follow(BEAM.with_parameters(k3=0, kp=76419), 229.0, 228.0, 1000.0)
    assert in_hertz(found) == [("neimark-sacker", 228.527)]
    assert np.array_equal(found.stable, found.omega > found.bifurcations[0].value)


def test_the_bilinear_oscillator_has_a_doubled_branch_between_its_flips():
    found = follow(BILINEAR, 15.0, 45.0, 19.693, doublings=1)
    assert in_hertz(found) == [("flip", 20.648), ("flip", 38.468)]
    doubled = found.subharmonic == 2
    assert found.segment.max() == 1
    assert found.value[doubled][[0, -1]].tolist() == [flip.value for flip in found.bifurcations]
    assert found.stable[doubled][1:-1].all()
    # Its peak is at twice the bilinear eigenfrequency (section 7.4.1).
    highest = found.omega[doubled][found.peak_gain["x"][doubled].argmax()]
    assert highest / HZ == pytest.approx(2 * 13.00, abs=0.03)


def test_its_subharmonics_of_order_three_form_a_closed_branch():
    found = follow(BILINEAR, 40.0, 60.0, 19.693, subharmonic=3, tol=1e-3)
    assert found.ending == "closed"
    assert [fold.kind for fold in found.bifurcations] == ["fold", "fold"]
    assert [fold.value / HZ for fold in found.bifurcations] == pytest.approx(
        [48.65, 36.06], abs=0.01
    )


@pytest.mark.parametrize(
    ("alpha", "hertz", "xi"),
    [(0.44, 19.55, 0.0635), (0.96, 20.90, 0.1263), (1.56, 22.05, 0.1880), (2.24, 23.04, 0.2486)],
)
def test_the_damping_at_the_flip(alpha, hertz, xi):
    model = BILINEAR.with_parameters(alpha=alpha)
    found = pdefrf.branch(model, vary="xi", span=(0.4, 0.02), omega=hertz * HZ, amplitude=19.693)
    assert [(f.kind, f.value) for f in found.bifurcations] == [
        ("flip", pytest.approx(xi, abs=1e-4))
    ]
