"""The choice of a fit's sections and its delay, and the error that the fit may have.

SciPy's AAA (Nakatsukasa, Sète and Trefethen 2018) proposes poles from short stretches of the data.
Those that do not pay for themselves are dropped, and more are proposed where a misfit remains.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError
from pdefrf.base.frequencies import frequency_text
from pdefrf.base.threads import warnings_ignored
from pdefrf.builders.measured.modal_sum import EXACT, Denominator, ModalSum, stacked
from pdefrf.model.measured import MeasuredPlant

# Limit: the states of a fit, the points that its search uses, and its rounds of further poles.
MOST_ORDER, _MOST_POINTS, _MOST_ROUNDS = 100, 1500, 30
# Limit: the phase lag of a delay at the last frequency. Fitted: the step of the scan for it.
_MOST_LAG, _LAG_STEP = 1000, 0.25
# Fitted: AAA gets stretches of so many points, and at most so many terms for each.
_STRETCH, _TERMS = 32, 5
# Fitted: the search ends after so many rounds in a row without a gain.
_PATIENCE = 3
# Fitted (error): a misfit counts as the largest among so many neighbours. In a notch it is relative
# to at least this share of their median.
_NEIGHBOURS, _NOTCH_SHARE = 9, 0.3
# Fitted (error): the error is at least so many of the fit's standard deviations.
_DEVIATIONS = 3
# Fitted: two real poles within this ratio end up in one section.
_CLOSE_POLES = 1.5
# Fitted: two real poles this many times apart become two sections, so that one of them can go.
_APART = 3


def fitted(omega: Array, response: Array, delay: float | None, most_misfit: float) -> MeasuredPlant:
    """A stable and strictly proper fit, with its delay found unless it is given.

    Raises:
        InputError: If the rms of its relative misfit is above the limit.
    """
    sizes = np.abs(response)
    weights = 1 / np.maximum(
        sizes, _NOTCH_SHARE * median_filter(sizes, _NEIGHBOURS, mode="nearest")
    )
    whole = ModalSum(omega, response, weights, (), delay or 0.0, delay is None)
    with np.errstate(all="ignore"):
        found = _simplified(_grown(_first(_thinned(whole))))
        settings = {name: getattr(found, name) for name in ("denominators", "delay", "has_delay")}
        fit = replace(whole, **settings).searched() if len(omega) > _MOST_POINTS else found
    if not fit.misfit <= most_misfit:
        worst = omega[uniform_filter1d(_misfits(fit), _NEIGHBOURS).argmax()]
        raise InputError(
            f"the best fit, of order {fit.order}, misses the data by {100 * fit.misfit:.3g} % rms, "
            f"most near {frequency_text(worst, 4)}; the limit is {100 * most_misfit:g} %. A fit is "
            "stable and causal, so check the sign of the phase, and that the plant is stable. Cut "
            "off what is only noise, or raise max_misfit"
        )
    numerators = np.split(fit.numerators, np.cumsum(list(map(len, fit.denominators)))[:-1])
    pairs = zip(numerators, fit.denominators, strict=True)
    sections = tuple((*b.tolist(), *a) for b, a in sorted(pairs, key=lambda pair: pair[1]))
    return MeasuredPlant(omega, response, _joined(sections), float(fit.delay), *_uncertainty(fit))


def _joined(sections: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
    """With two close real poles in one section. Apart, their large states would nearly cancel."""
    kept: list[tuple[float, ...]] = []
    for own in sections:
        near = [o for o in kept if len(o) == len(own) == 2 and own[1] < _CLOSE_POLES * o[1]]
        if near:
            (b, a), (d, c) = near[-1], own
            kept.remove(near[-1])
            own = b * c + d * a, b + d, a * c, a + c
        kept.append(own)
    return tuple(kept)


def _thinned(model: ModalSum) -> ModalSum:
    """Points at equal steps in a blend of the index, of log ω and of the way that log G goes."""
    if len(model.omega) <= _MOST_POINTS:
        return model
    smooth = uniform_filter1d(np.log(1 / model.weights), _NEIGHBOURS)
    ways = np.arange(len(smooth)), np.log(model.omega), np.abs(np.gradient(smooth)).cumsum()
    blend = np.sum([(way - way[0]) / (np.ptp(way) or 1.0) for way in ways], axis=0)
    kept = np.unique(np.searchsorted(blend, np.linspace(0, blend[-1], _MOST_POINTS)))
    parts = {name: getattr(model, name)[kept] for name in ("omega", "response", "weights")}
    return replace(model, **parts)


def _first(model: ModalSum) -> ModalSum:
    """From real poles across the band, and the resonances that AAA sees."""
    omega = model.omega
    count = min(2 + int(np.log10(omega[-1] / omega[0]) * 2), len(omega) // 4)
    smooth = (
        (omega[0] ** 2 / 100, omega[0] / 10),
        *((a,) for a in np.geomspace(omega[0], omega[-1], count)),
    )
    if model.has_delay:
        # Between its resonances, a structure's response is real but for its delay.
        turns = (model.response / np.abs(model.response)) ** 2
        lags = _lags(omega)
        model = replace(
            model, delay=lags[np.abs(np.exp(2j * np.outer(lags, omega)) @ turns).argmax()]
        )
    target = model.response * np.exp(1j * omega * model.delay)
    stretches = (slice(first, first + _STRETCH) for first in range(0, len(omega), _STRETCH // 2))
    proposed = [a for own in stretches for a in _resonances(omega[own], target[own], True)]
    # A mode shows as a peak, and noise does not.
    proposed.sort(key=lambda a: -_prominence(model, a))
    model = replace(
        model, denominators=(*smooth, *proposed[: min(MOST_ORDER, len(omega) // 2) // 2])
    )
    if model.has_delay:
        waves = (model.weights * model.response)[:, None] * np.exp(1j * np.outer(omega, lags))
        model = replace(model, delay=lags[np.square(model.span.T @ stacked(waves)).sum(0).argmax()])
    return _pruned(_pruned(model).searched())


def _lags(omega: Array) -> Array:
    """Equal steps in frequency cannot tell delays apart that differ by a turn in each."""
    longest = min(_MOST_LAG / omega[-1], np.pi / 2 / np.diff(omega).min())
    return np.arange(0, longest, _LAG_STEP / omega[-1])


def _resonances(omega: Array, values: Array, only_sharp: bool) -> list[Denominator]:
    """The poles of a rational approximation that lie at these frequencies, made stable."""
    from scipy.interpolate import AAA

    if len(omega) < 2 * _TERMS:
        return []
    with warnings_ignored():
        poles = AAA(1j * omega / omega[-1], values, max_terms=_TERMS).poles() * omega[-1]
    edge = len(omega) // 4 if only_sharp else 0
    poles = poles[(omega[edge] <= poles.imag) & (poles.imag <= omega[-1 - edge])]
    poles = poles[np.abs(poles.real) < np.ptp(omega)] if only_sharp else poles
    return [(abs(pole) ** 2, 2 * abs(pole.real) + EXACT * pole.imag) for pole in poles.tolist()]


def _prominence(model: ModalSum, denominator: Denominator) -> float:
    """The share of the misfit around a resonance that it explains, beyond a straight line."""
    centre = int(np.searchsorted(model.omega, np.sqrt(denominator[0])))
    near = slice(max(0, centre - _STRETCH), centre + _STRETCH)
    s, weights = 1j * model.omega[near], model.weights[near]
    target = weights * model.response[near] * np.exp(s * model.delay)
    offsets = (s - s.mean()) / np.ptp(s.imag)
    mode = 1 / (denominator[0] + denominator[1] * s + s**2)
    columns = weights[:, None] * np.c_[offsets**0, offsets, offsets**2, mode / np.abs(mode).max()]
    plain, with_mode = (
        np.linalg.norm(target - own @ np.linalg.lstsq(own, target)[0])
        for own in (columns[:, :-1], columns)
    )
    return float(plain**2 - with_mode**2)


def _pruned(model: ModalSum) -> ModalSum:
    """Without the sections that do not pay for themselves while the others stay as they are."""
    while len(model.denominators) > 1:
        pairs = zip(model.misfits_without(), model.denominators, strict=True)
        scores = [model.score(misfit, len(own)) for misfit, own in pairs]
        if min(scores) > model.score():
            break
        model = model.without(int(np.argmin(scores)))
    return model


def _grown(model: ModalSum) -> ModalSum:
    """With further sections at the places of the largest misfit, for as long as that pays."""
    is_open, failures, omega = np.ones(len(model.omega)), 0, model.omega
    for _ in range(_MOST_ROUNDS):
        room = min(MOST_ORDER, len(omega) // 2) - model.order
        if model.misfit <= EXACT or failures == _PATIENCE or room < 2:
            break
        centre = int((uniform_filter1d(_misfits(model) ** 2, _NEIGHBOURS) * is_open).argmax())
        near = slice(max(0, centre - _STRETCH // 2), centre + _STRETCH // 2)
        gaps = (model.response - model(omega)) * np.exp(1j * omega * model.delay)
        here = float(omega[centre])
        new = [
            *_resonances(omega[near], gaps[near], False),
            (here**2, here),
            (4 * here**2, here / 4),
        ]
        larger = replace(model, denominators=(*model.denominators, *new[: room // 2]))
        larger = _pruned(larger.searched())
        if larger.score() < model.score() - np.log(len(omega)):
            model, failures = larger, 0
        else:
            is_open[near], failures = 0.0, failures + 1
    return model


def _simplified(model: ModalSum) -> ModalSum:
    """Without the delay and the sections whose work the others can take over."""
    for _ in range(MOST_ORDER):
        parted = [part for own in model.denominators for part in _parted(own)]
        model = replace(model, denominators=tuple(parted))
        weakest = np.argsort(model.misfits_without())[: _PATIENCE * (len(parted) > 1)]
        trials = [model.without(index) for index in weakest.tolist()]
        trials += [replace(model, delay=0.0, has_delay=False)] * model.has_delay
        searched = (trial.searched() for trial in trials)
        if (better := next((s for s in searched if s.score() <= model.score()), None)) is None:
            break
        model = better
    return model.searched()


def _parted(denominator: Denominator) -> list[Denominator]:
    roots = np.sort(-np.roots([1, *denominator[::-1]]))
    is_apart = len(roots) == 2 and np.isreal(roots).all() and roots[1] > _APART * roots[0] > 0
    return [(float(root.real),) for root in roots] if is_apart else [denominator]


def _misfits(model: ModalSum) -> Array:
    return np.hypot(*model.residual.reshape(2, -1))


def _uncertainty(fit: ModalSum) -> tuple[Array, Array]:
    """The error relative to the fit, at the data's frequencies and at each resonance between them.

    It is the misfit nearby, or what that leaves open of the fit itself if that is more.
    """
    omega = fit.omega
    peaks = np.sqrt([own[0] for own in fit.denominators if len(own) == 2])
    places = np.union1d(omega, peaks[(omega[0] < peaks) & (peaks < omega[-1])])
    nearby = maximum_filter1d(_misfits(fit), _NEIGHBOURS) / fit.weights / np.abs(fit(omega))
    known, wanted = (np.c_[fit.basis(own), fit.slopes(own)] for own in (omega, places))
    known = stacked(fit.weights[:, None] * known)
    norms = np.linalg.norm(known, axis=0)
    _, values, axes = np.linalg.svd(known / norms, full_matrices=False)
    spread = np.linalg.norm(wanted / norms @ axes.T / np.maximum(values, EXACT), axis=1)
    deviations = fit.misfit / np.sqrt(2) * spread / np.abs(fit(places))
    return places, np.maximum(np.interp(places, omega, nearby), _DEVIATIONS * deviations)
