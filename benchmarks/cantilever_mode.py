"""The first normal mode of a cantilever of six degrees of freedom, to an 11 % rise in frequency."""

import os
import tempfile

import pdefrf
from benchmarks.timing import in_new_process, timed


def _solve() -> tuple[float, float, float]:
    mode = pdefrf.normal_mode(pdefrf.load_model("cantilever"), 1, 0.016)
    shift = mode.backbone.omega[-1] / mode.eigenvalue.imag - 1
    return mode.error, float(mode.check.error.max()), float(shift)


def measure() -> dict[str, float]:
    """A first run, which compiles its forms, and a second one; each in a new process."""
    usual = dict(os.environ)
    with tempfile.TemporaryDirectory() as empty_cache:
        os.environ["XDG_CACHE_HOME"] = empty_cache
        try:
            first, second = (in_new_process(timed, _solve) for _ in range(2))
        finally:
            os.environ.clear()
            os.environ.update(usual)
    error, check, shift = first.result
    return {
        "seconds": first.seconds,
        "seconds once compiled": second.seconds,
        "peak memory (MB)": first.peak_megabytes,
        "error": error,
        "cross-check error": check,
        "frequency shift": shift,
    }


if __name__ == "__main__":
    for name, value in measure().items():
        print(f"{name}: {value:.3g}")
