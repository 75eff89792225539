"""What report.html adds to the command that maps the optical drive."""

import statistics

from benchmarks.timing import REPEATS, Row, command, timed

SWEEP = "sweep optical-drive --hz --omega 10:1e4:50:log --amplitude 1e-8:1e-4:50:log"
_WITH = """
import os
from pdefrf.cli import main
try:
    main()
finally:
    print(os.path.getsize("results/report.html"))
"""
# No option leaves out the report alone.
_WITHOUT = """
from pdefrf.cli import job, main
job.Job.report = lambda *_: None
main()
"""


def rows() -> list[Row]:
    def run(program: str) -> tuple[float, str]:
        return timed(lambda: command("-c", program, *SWEEP.split()))[:2]

    megabytes = int(run(_WITH)[1].split()[-1]) / 1e6
    # In turns, so that a drift in speed hits both alike
    rounds = [(run(_WITH)[0], run(_WITHOUT)[0]) for _ in range(REPEATS)]
    whole, without = map(statistics.median, zip(*rounds, strict=True))
    added = whole / without - 1
    return [
        Row("the drive's report.html", f"{megabytes:.1f} MB", "under 8 MB", megabytes < 8),
        Row(
            "  added to the command with pictures",
            f"{added:.0%} of {without:.2f} s",
            "at most 20%",
            added <= 0.2,
        ),
    ]
