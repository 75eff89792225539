"""Surfaces as .vtu files, for ParaView."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pdefrf.base.atomic import PathLike, replacing
from pdefrf.base.errors import MissingDependencyError
from pdefrf.base.threads import warnings_ignored
from pdefrf.files.sampling import sampled

if TYPE_CHECKING:
    from pdefrf.results.surface import Surface


def write_surface(surface: "Surface", path: PathLike) -> None:
    pyvista = require_pyvista()
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    points, triangles, states, outputs = sampled(surface)
    grid = pyvista.UnstructuredGrid(
        {pyvista.CellType.TRIANGLE: triangles}, np.pad(points, ((0, 0), (0, 1)))
    )
    system = surface.system
    grid.point_data.update(dict(zip(system.states, states.T, strict=True)))
    for (name, text), values in zip(system.outputs.items(), outputs.T, strict=True):
        hides_a_state = name in system.states and text.strip() != name
        grid.point_data[f"{name} (output)" if hides_a_state else name] = values
    # VTK's own writing to a full disk crashes, or fails without an exception.
    writer = vtkXMLUnstructuredGridWriter()
    writer.SetInputData(grid)
    writer.SetDataModeToBinary()
    writer.WriteToOutputStringOn()
    writer.Write()
    with replacing(path) as temporary:
        temporary.write_text(writer.GetOutputString(), encoding="utf-8")


def require_pyvista() -> Any:
    try:
        # In a notebook without widgets, a library that PyVista imports warns of their absence.
        with warnings_ignored():
            import pyvista
    except ImportError as error:
        raise MissingDependencyError(
            f".vtu files and pictures of surfaces need `pip install pyvista` ({error})"
        ) from error
    return pyvista
