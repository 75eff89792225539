"""Under mpiexec, all ranks run one command, and none is left waiting for another."""

import os
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from pdefrf.base.agreement import agree
from pdefrf.base.errors import InputError
from pdefrf.base.parallel import Comm, launch, launched_world

# These write no results, and `doctor` has to work where MPI does not.
_WITHOUT_MPI = (None, "doctor", "models")
# Limit: the seconds for which a rank that has failed waits to learn that all have, and the seconds
# between its looks. Ranks that share an error meet it at the same moment.
_PATIENCE, _PAUSE = 10, 0.01


def agree_on_command(arguments: Sequence[str]) -> None:
    """Raise InputError on all ranks unless all were given the same. Collective.

    This comes before the arguments are parsed, so that a rank with a bad one leaves none waiting.
    """
    rank, ranks = launch()
    command = next((word for word in arguments if not word.startswith("-")), None)
    if ranks == 1 or command in _WITHOUT_MPI:
        return
    comm = launched_world()
    if rank > 0 and (comm is None or comm.size == 1):
        print(
            f"Warning: rank {rank} cannot reach the others, for want of an mpi4py that belongs to "
            "this launcher. Only the command of rank 0 is sure to be run.",
            file=sys.__stderr__,
        )
    given = {"arguments": arguments, "working directories": [str(Path.cwd())]}
    for what, words in given.items():
        try:
            # In hexadecimal, because `agree` would round the numbers in them.
            agree(comm, words=[os.fsencode(word).hex() for word in words])
        except InputError:
            raise InputError(
                f"the ranks have different {what}, but under mpiexec or srun they share one "
                "command. To run several side by side, start each without that launcher, or with "
                "one of its own"
            ) from None


def dismiss_others() -> None:
    """End MPI for a command that rank 0 runs alone. Collective.

    The others would otherwise spin in MPI_Finalize, on the cores that its threads need.
    """
    if "mpi4py.MPI" in sys.modules and launched_world() is not None:
        from mpi4py import MPI

        MPI.Finalize()


def have_all_failed(channel: Comm | None) -> bool:
    """Whether all ranks come here. The communicator must serve nothing else."""
    if channel is None:
        return True
    request, deadline = channel.Ibarrier(), time.monotonic() + _PATIENCE
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(_PAUSE)
    return True
