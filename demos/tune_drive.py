"""Stenbro's last task: tune the optical drive's variable-gain controller.

A linear controller cannot reject large, slow shocks better without following small, fast noise
more. With extra gain outside a dead zone it can, at the price of a higher peak of S. The problem is
stated in tune-drive.toml, with a limit on that peak. It is then solved again without the extra
gain, under the same limits and with the same freedom in kp.
"""

from pathlib import Path

import numpy as np
from mpi4py import MPI

import pdefrf

out = Path("results/tune_drive")

tuned = pdefrf.tune(Path(__file__).with_name("tune-drive.toml"), report=print)
linear = pdefrf.tune(
    tuned.start.with_parameters(alpha=0),
    tuned.objective,
    bounds={"kp": tuned.bounds["kp"]},
    limits=tuned.limits,
    margin=tuned.margin,
)
tuned.save(out / "tuned.toml")

# A measure sees only its grid, so look for the peak on a finer and wider one.
peak = pdefrf.Measure("error", 2 * np.pi * np.geomspace(1e3, 5e3, 161), 1e-6, kind="worst")
peaks = [peak.value(result.system) for result in (tuned, linear)]

if MPI.COMM_WORLD.rank == 0:
    print(f"\nVariable gain\n{tuned}\n\nLinear\n{linear}\n")
    ratio = linear.value / tuned.value
    print(
        f"Shocks leave an error {ratio:.3f} times smaller ({20 * np.log10(ratio):.1f} dB) than "
        "under the best linear controller."
    )
    print(f"The price: at 1 µm the sensitivity peaks at {peaks[0]:.2f}, against {peaks[1]:.2f}.")
    tuned.plot(Hz=True).savefig(out / "tuning.png", dpi=200)
    print(f"Wrote tuned.toml and tuning.png in {out}")
