"""Which discretisation follows a branch."""

from dataclasses import replace
from typing import Any

from pdefrf.numerics.samples import next_power_of_two
from pdefrf.periodic.continuation.box_family import BoxFamily
from pdefrf.periodic.continuation.family import Family
from pdefrf.periodic.continuation.shooting_family import ShootingFamily
from pdefrf.periodic.continuation.thresholds import EASY_POINTS, SCOUTING_INTEGRATOR_TOLERANCE
from pdefrf.periodic.multiple_shooting import suits_shooting


def quick_families(
    box: BoxFamily, tol: float, doublings: int = 0, **shooting_options: Any
) -> list[Family]:
    """The discretisations to try in turn, before the box scheme on its finest grids.

    That scheme is fastest on a smooth orbit that few points resolve, and shooting on all others.

    Args:
        tol: That of the integrator.
    """
    if not suits_shooting(box.dynamics):
        return []
    shooting = by_shooting(box, tol, **shooting_options)
    easy = replace(box, most_points=EASY_POINTS * next_power_of_two(box.waves) * 2**doublings)
    return [shooting] if box.is_kinked else [easy, shooting]


def rough_family(box: BoxFamily) -> Family:
    """The one for a search, which needs only the course of a branch."""
    if not suits_shooting(box.dynamics):
        return box
    return by_shooting(box, SCOUTING_INTEGRATOR_TOLERANCE, is_rough=True)


def by_shooting(box: BoxFamily, tol: float, **options: Any) -> ShootingFamily:
    """The same orbits, with this tolerance of the integrator."""
    problem = box.dynamics, box.parameter, box.omega, box.amplitude, box.periods
    return ShootingFamily(*problem, tol, **options)
