"""Orbits and multipliers by shooting with SciPy: a reference that shares no code with pdefrf."""

import numpy as np
from scipy.integrate import solve_ivp


def shoot(rates, period, start, *, scale=1.0, method="DOP853", switch=None):
    """The orbit near a state as a function of time, and its multipliers, largest first.

    The integration stops and starts again at each zero of switch(x), so that a kink costs nothing.
    The rates then take the side of the switch, as rates(t, x, side).
    """
    start = np.array(start, dtype=float)
    scale = scale * np.ones(len(start))

    def pieces(x):
        t, side = 0.0, np.sign(switch(x)) if switch else None
        while t < period:
            options = {"rtol": 1e-12, "atol": 1e-14 * scale, "max_step": period / 50}
            if switch:

                def event(t, x, side):
                    return switch(x)

                event.terminal, event.direction = True, -side
                options.update(events=event, args=(side,))
            piece = solve_ivp(rates, (t, period), x, method, dense_output=True, **options)
            yield piece
            t, x, side = piece.t[-1], piece.y[:, -1], side and -side

    def flow(x):
        return list(pieces(x))[-1].y[:, -1]

    for _ in range(8):
        nudges = np.diag(1e-5 * scale)
        monodromy = np.transpose([flow(start + d) - flow(start - d) for d in nudges]) / (
            2e-5 * scale
        )
        step = np.linalg.solve(monodromy - np.eye(len(start)), start - flow(start))
        start = start + step
        if abs(step / scale).max() < 1e-7:
            break
    else:
        raise RuntimeError("shooting did not converge")
    parts = list(pieces(start))

    def at(times):
        states = np.empty((len(times), len(start)))
        for part in parts:
            if (inside := times >= part.t[0]).any():
                states[inside] = part.sol(np.minimum(times[inside], part.t[-1])).T
        return states

    multipliers = np.linalg.eigvals(monodromy)
    return at, multipliers[np.lexsort((-multipliers.imag, -abs(multipliers).round(12)))]
