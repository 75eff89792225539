from dataclasses import replace

import numpy as np
import pytest

import pdefrf
from pdefrf.pde.field import Field


@pytest.fixture(scope="module")
def surface():
    return pdefrf.solve(pdefrf.load_model("cubic-lag"), 1, 1, tol=1e-6)


def test_solve_always_checks_and_reports_each_circle(surface):
    assert surface.check.passed and surface.check.error.max() <= surface.error <= 1e-6
    assert surface.check.amplitude[[0, -1]] == pytest.approx([2**-10, 1])
    table = str(pdefrf.cross_check(surface, [0.25, 0.5]))
    assert table.count(" ok") == 2 and "0.25" in table


def test_a_spoiled_surface_fails_on_the_spoiled_circles_only(surface):
    radii = np.hypot(*np.moveaxis(surface.mesh.cell_points(surface.degree), -1, 0))
    values = surface._field.values * np.where(radii > 0.55, 1 + 1e-4, 1)[..., None]
    check = pdefrf.cross_check(replace(surface, _field=Field(surface.mesh, values)), [0.3, 0.9])
    assert not check.passed and "FAILED" in str(check)
    assert check.error[0] < 1e-6
    assert check.error[1] == pytest.approx(1e-4, rel=0.02)


def test_a_mesh_too_coarse_for_the_tolerance_is_refused_but_kept():
    with pytest.raises(pdefrf.SolveError, match="finer mesh") as refusal:
        pdefrf.solve(pdefrf.load_model("cubic-lag"), 1, 1, mesh=pdefrf.disk_mesh(0.4), degree=1)
    assert refusal.value.partial.status == "tolerance"
    assert refusal.value.partial.error > 1e-2
