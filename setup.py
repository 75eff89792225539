"""The compiled kernels. All else about the package is in pyproject.toml."""

from pathlib import Path

import numpy
from setuptools import Extension, setup

KERNELS = Path("pdefrf/numerics/kernels")

native = Extension(
    "pdefrf.numerics.native",
    sources=sorted(map(str, KERNELS.glob("*.c"))),
    depends=sorted(map(str, KERNELS.glob("*.h"))),
    include_dirs=[numpy.get_include()],
    # One build serves Python 3.11 and all later versions.
    define_macros=[("Py_LIMITED_API", "0x030B0000")],
    py_limited_api=True,
    # The two -fno options let loops with sqrt or a comparison use vectors. They change no result.
    extra_compile_args=[
        *("-std=gnu11", "-O3", "-g0", "-fvisibility=hidden"),
        *("-fno-math-errno", "-fno-trapping-math", "-Wno-psabi"),
    ],
    libraries=["m"],
)

setup(ext_modules=[native], options={"bdist_wheel": {"py_limited_api": "cp311"}})
