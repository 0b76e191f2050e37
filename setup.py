"""Compile cext/*/*.pyx into the private package hepabm._core."""

import os
import shutil
import sys
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

# HEPABM_CHECKED=1 trades speed for bounds checks and the address and undefined-behaviour checks.
CHECKED = os.environ.get("HEPABM_CHECKED") == "1"
SANITIZE = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-fno-wrapv", "-O1"]
# An event is so little work that calling a function for it would be a sixth of its cost.
INLINE = "-DCYTHON_INLINE=inline __attribute__((always_inline))"
# These let loops with comparisons be vectorised, and keep every processor to the same rounding.
FLOATS = ["-fno-trapping-math", "-fno-math-errno", "-ffp-contract=off"]
OPTIMISE = [] if os.name == "nt" else ["-O3", "-g0", INLINE, *FLOATS]

# Cython resolves `cimport` by folder, so it is shown the sources where their modules will live.
STAGE = Path("build", "cython-checked" if CHECKED else "cython")


def staged_extensions() -> list[Extension]:
    package = STAGE / "hepabm" / "_core"
    package.mkdir(parents=True, exist_ok=True)
    for folder in (package, package.parent):
        (folder / "__init__.py").touch()
    for source in Path("cext").glob("*/*"):
        shutil.copy2(source, package)

    return [
        Extension(
            f"hepabm._core.{source.stem}",
            [(package / source.name).as_posix()],
            include_dirs=[numpy.get_include()],
            define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
            extra_compile_args=SANITIZE if CHECKED else OPTIMISE,
            extra_link_args=SANITIZE if CHECKED else [],
        )
        for source in sorted(Path("cext").glob("*/*.pyx"))
    ]


# Cython's workers import this file, unless they are forked.
if __name__ == "__main__":
    setup(
        packages=[*find_packages(include=["hepabm*"]), "hepabm.scenarios"],
        package_dir={"hepabm.scenarios": "scenarios"},
        package_data={
            "": ["*.toml", "*.csv", "*.pyi", "py.typed", "*.html", "*.css", "*.js", "*.vue", "*.md"]
        },
        include_package_data=False,
        options={"build_ext": {"parallel": os.cpu_count()}},
        ext_modules=cythonize(
            staged_extensions(),
            include_path=[str(STAGE)],
            nthreads=os.cpu_count() if sys.platform == "linux" else 0,
            compiler_directives={
                "language_level": 3,
                "boundscheck": CHECKED,
                "initializedcheck": CHECKED,
                "wraparound": False,
                "cdivision": True,
                "auto_pickle": False,
                "show_performance_hints": False,
            },
        ),
    )
