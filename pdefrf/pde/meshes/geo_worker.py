"""The program that meshes a .geo file: `geo_worker.py GEO MSH SECONDS BYTES`."""

import resource
import sys
from contextlib import suppress


def main(geo: str, msh: str, seconds: str, memory: str) -> None:
    import gmsh

    limits = {resource.RLIMIT_CPU: seconds, resource.RLIMIT_DATA: memory, resource.RLIMIT_CORE: "0"}
    for kind, limit in limits.items():
        # A lower limit may be in force already, and macOS takes none on memory.
        with suppress(ValueError, OSError):
            resource.setrlimit(kind, (int(limit), int(limit)))
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        gmsh.merge(geo)
        # The file may have meshed itself, and then refined that mesh.
        if not len(gmsh.model.mesh.getElementTypes(2)):
            gmsh.model.mesh.generate(2)
        for name in ("SaveAll", "Binary", "ScalingFactor"):
            gmsh.option.setNumber(f"Mesh.{name}", 1)
        gmsh.write(msh)
    except Exception as error:  # Gmsh raises nothing more specific.
        print(error)
        sys.exit(1)


if __name__ == "__main__":
    main(*sys.argv[1:])
