import numpy as np
import pytest
from scipy import linalg, optimize

from pdefrf import InputError, Structure

STEEL = {"area": 1.7593e-4, "second_moment": 1.7329e-8, "modulus": 2.1e11, "density": 7850}
EA, EI, RHO_A = 2.1e11 * 1.7593e-4, 2.1e11 * 1.7329e-8, 7850 * 1.7593e-4
KNEE = {"nodes": {"A": (0, 0), "B": (0, 1), "C": (0.7, 1)}, "members": [("A", "B"), ("C", "B")]}
KNEE |= {"supports": {"A": "clamped"}}


def frame(**options):
    return Structure.frame(**STEEL | KNEE | options)


def knee_determinant(omega):
    """The transfer matrix of (u, w, w', N, V, M), from the clamped foot to the free tip."""
    rates = np.zeros((6, 6))
    rates[0, 3], rates[1, 2], rates[2, 5], rates[5, 4] = 1 / EA, 1, 1 / EI, -1
    rates[3, 0] = rates[4, 1] = -RHO_A * omega**2
    turn = np.kron(np.eye(2), [[0, -1, 0], [1, 0, 0], [0, 0, 1]])
    return linalg.det((linalg.expm(0.7 * rates) @ turn @ linalg.expm(rates))[3:, 3:])


@pytest.mark.parametrize("angle", [0, 2.1])
def test_a_knee_against_its_transfer_matrix(angle):
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    found = frame(nodes={k: turn @ p for k, p in KNEE["nodes"].items()}).eigenfrequencies(10)
    exact = [optimize.brentq(knee_determinant, 0.999 * omega, 1.001 * omega) for omega in found]
    assert found == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("elements", [1, 7])
def test_a_knee_under_a_load(elements):
    names = {"x": ("C", "x"), "y": ("C", "y"), "a": ("C", "rotation")}
    members = [("A", "B"), {"nodes": ("B", "C"), "second_moment": 2 * 1.7329e-8}]
    moved = frame(members=members, elements=elements, dofs=names).deflection({"y": EI})
    exact = {"x": -0.7 / 2, "y": 0.7**3 / 6 + 0.7**2 + EI / EA, "a": 0.7**2 / 4 + 0.7}
    assert moved == pytest.approx(exact, rel=1e-9)


def test_supports_leave_their_rigid_motions():
    supports = [None, {"A": "pinned"}, {"A": ["y", "rotation"]}, {"A": "pinned", "C": "y"}]
    zeros = [np.sum(frame(supports=each).eigenfrequencies(4) == 0) for each in supports]
    assert zeros == [3, 1, 1, 0]


@pytest.mark.parametrize("method", ["free-interface", "fixed-interface"])
def test_a_portal_from_two_reduced_halves(method):
    joint = {name: ("C", name) for name in ("x", "y", "rotation")}
    mirrored = {"A": (1.9, 0), "B": (1.9, 1), "C": (0.7, 1)}
    halves = [frame(dofs=joint), frame(nodes=mirrored, dofs=joint)]
    left, right = (half.reduce(cutoff=2 * np.pi * 360, method=method) for half in halves)
    whole = frame(
        nodes={"A": (0, 0), "B": (0, 1), "D": (1.9, 1), "E": (1.9, 0)},
        members=[("A", "B"), ("B", "D"), ("D", "E")],
        supports={"A": "clamped", "E": "clamped"},
    ).eigenfrequencies(10)
    whole = whole[whole < 2 * np.pi * 360]
    coupled = left.couple(right, at=joint).eigenfrequencies(len(whole))
    assert len(whole) > 5 and coupled == pytest.approx(whole, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nodes": [(0, 0)]}, "nodes: expected a table"),
        ({"nodes": {"A": (0, 0, 0)}}, "nodes.A: expected a point"),
        ({"members": []}, "members: expected a list"),
        ({"members": [("A", "Z")]}, "member 1: unknown node 'Z'"),
        ({"members": [("A", "A")]}, "member 1: its two nodes are at the same place"),
        ({"members": [("A", "B")]}, "nodes.C: no member ends here"),
        ({"members": [{"nodes": ("A", "B"), "area": 0}]}, "member 1: area must be positive"),
        ({"supports": {"A": "roller"}}, "supports.A: unknown support 'roller'"),
        ({"dofs": {"y": "C"}}, "dofs.y: expected a node and a direction"),
        ({"dofs": {"y": ("A", "y")}}, "dofs.y: it is always zero"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(InputError, match=message):
        frame(**options)
