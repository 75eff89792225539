"""The proof of convergence for a whole system, stage by stage."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from pdefrf.base.threads import warnings_ignored
from pdefrf.certificates.criteria import NoCriterionError, Verdict
from pdefrf.certificates.delayed import criterion_of
from pdefrf.certificates.inclusion import Inclusion, inclusion_of
from pdefrf.model.dynamics import Dynamics

logger = logging.getLogger(__name__)
# Limit: with more nonlinearities in one loop, only `certify` searches for a quadratic form.
_QUICK_CHANNELS = 12


def proves_convergence(dynamics: Dynamics) -> bool:
    """`certify(...).proved` without the margin: cheap, and it never raises."""
    try:
        is_hopeless = dynamics.rates.memory or dynamics.ranges
        return not is_hopeless and proof_holds(dynamics, _QUICK_CHANNELS)
    except Exception:
        logger.debug("the search for a proof of convergence failed", exc_info=True)
        return False


def proof_holds(dynamics: Dynamics, most_channels: float) -> bool:
    with quietly(), suppress(NoCriterionError, ValueError):
        inclusion = inclusion_of(dynamics)
        return is_defined(inclusion) and all(
            len(stage.channels) <= most_channels and criterion_of(stage).holds()
            for stage in inclusion.stages()
        )
    return False


def stage_verdict(stage: Inclusion) -> Verdict:
    try:
        return criterion_of(stage).verdict()
    except NoCriterionError as obstacle:
        return Verdict(-1.0, str(obstacle))
    except ValueError:  # which includes LinAlgError
        return Verdict(-1.0, "the matrices are too ill-conditioned for double precision")


def is_defined(inclusion: Inclusion) -> bool:
    return not any(math.isnan(ch.low) or math.isnan(ch.high) for ch in inclusion.channels)


@contextmanager
def quietly() -> Iterator[None]:
    """Poles on the axis and infinite slopes are expected here, and judged by their results."""
    with np.errstate(all="ignore"), warnings_ignored():
        yield
