"""Cross-compile wheels into dist/, on Linux: python tools/wheels.py [PLATFORM...]

setup.py says what to compile, and with which flags. Here its compiler is exchanged for Zig's
clang, which can link for every system, and which caches what it has compiled. The core is held to
Python's stable ABI, so one wheel serves every Python from 3.11.
"""

import shutil
import subprocess
import sys
import warnings
from contextlib import chdir
from pathlib import Path
from typing import NamedTuple

import numpy
from setuptools import Extension
from setuptools.command.build_ext import build_ext

ROOT = Path(__file__).resolve().parents[1]
ZIG = [sys.executable, "-m", "ziglang", "cc"]
# All but the first are those with which Python has clang compile any extension.
FLAGS = ["-DPy_LIMITED_API=0x030B0000", "-DNDEBUG", "-fwrapv", "-fno-strict-aliasing"]
CLONES = "-DHAVE_CLONES"  # AVX2 and AVX-512 versions of some loops, chosen when they are loaded
LATE_BINDING = "-Wl,-undefined,dynamic_lookup"


class Platform(NamedTuple):
    """A kind of computer, as wheels, conda-forge and Zig name it."""

    tag: str
    conda: str
    zig: str
    flags: tuple[str, ...] = ()

    @property
    def folder(self) -> Path:
        return ROOT / "build" / "wheels" / self.conda

    def python(self) -> Path:
        """Return the folder of this platform's Python, which is fetched the first time."""
        prefix = self.folder / "python"
        if not any(prefix.glob("conda-meta/python-3*.json")):
            require("micromamba", "see https://mamba.readthedocs.io")
            create = ["micromamba", "create", "--quiet", "--yes", "--prefix", prefix]
            source = ["--override-channels", "--channel", "conda-forge", "--platform", self.conda]
            subprocess.run([*create, *source, "python=3.11", "pip"], check=True)
        return prefix

    def install(self, target: Path, *requirements: str) -> None:
        """Unpack this platform's wheels of some packages into a folder."""
        # pip does not widen a manylinux tag, and NumPy asks for newer systems than we do.
        tags = {self.tag.replace("_2_17", glibc) for glibc in ("2014", "_2_17", "_2_28")}
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-compile", "--upgrade"]
        options = ["--target", target, "--only-binary=:all:", "--python-version=3.11"]
        platforms = [f"--platform={tag}" for tag in tags]
        subprocess.run([*pip, *options, *platforms, *requirements], check=True)


PLATFORMS = {
    "windows": Platform("win_amd64", "win-64", "x86_64-windows-gnu", (CLONES, "-DMS_WIN64")),
    "linux": Platform("manylinux_2_17_x86_64", "linux-64", "x86_64-linux-gnu.2.17", (CLONES,)),
    "linux-arm": Platform("manylinux_2_17_aarch64", "linux-aarch64", "aarch64-linux-gnu.2.17"),
    "macos": Platform("macosx_11_0_arm64", "osx-arm64", "aarch64-macos.11.0", (LATE_BINDING,)),
    "macos-intel": Platform("macosx_11_0_x86_64", "osx-64", "x86_64-macos.11.0", (LATE_BINDING,)),
}


def require(program: str, remedy: str) -> None:
    if not shutil.which(program):
        sys.exit(f"Error: {program} is not installed: {remedy}")


def cross_compiler(platform: Platform) -> type[build_ext]:
    """Make the setuptools command that compiles extensions for a platform."""
    windows, python = platform.conda == "win-64", platform.python()
    # NumPy's headers differ by platform, and must be of the version that Cython has read.
    packages = platform.folder / f"numpy-{numpy.__version__}"
    if not packages.exists():
        platform.install(packages, f"numpy=={numpy.__version__}")
    headers = [
        python / ("include" if windows else "include/python3.11"),
        packages / "numpy/_core/include",
    ]

    class CrossCompile(build_ext):
        def get_ext_filename(self, name: str) -> str:
            return name.replace(".", "/") + (".pyd" if windows else ".abi3.so")

        def build_extension(self, extension: Extension) -> None:
            module = Path(self.get_ext_fullpath(extension.name))
            linked = platform.folder / module.name  # away from the wheel, as it has by-products
            command = [*ZIG, "-target", platform.zig, "-shared", "-s", "-w", "-o", linked]
            command += [*FLAGS, *platform.flags, *extension.extra_compile_args]
            command += [f"-D{name}={value}" for name, value in extension.define_macros]
            command += [*(f"-I{folder}" for folder in headers), *extension.sources]
            command += [python / "libs/python3.lib"] if windows else []
            if subprocess.run(command).returncode:
                sys.exit(f"Error: {extension.name} does not compile for {platform.tag}")
            module.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(linked, module)

    return CrossCompile


def build(platform: Platform) -> Path:
    """Build a platform's wheel, in place of any older one, and return its path."""
    from distutils.core import run_setup  # setuptools provides it, once that is imported

    staging, pattern = platform.folder / "staging", f"hepabm-*-abi3-{platform.tag}.whl"
    shutil.rmtree(staging, ignore_errors=True)  # or modules since removed would be shipped
    for old in (ROOT / "dist").glob(pattern):
        old.unlink()
    warnings.filterwarnings("ignore", "setup.py install is deprecated")  # bdist_wheel's own call
    arguments = ["--quiet", "build", f"--build-base={staging}", "bdist_wheel"]
    arguments += [f"--plat-name={platform.tag}", "--py-limited-api=cp311"]
    command = cross_compiler(platform)
    with chdir(ROOT):
        distribution = run_setup("setup.py", arguments, stop_after="commandline")
        distribution.cmdclass["build_ext"] = command
        distribution.run_commands()
    return next((ROOT / "dist").glob(pattern))


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PLATFORMS):
        sys.exit(f"Error: no platform is called {min(unknown)!r}; there are {', '.join(PLATFORMS)}")
    for name in sys.argv[1:] or PLATFORMS:
        print(f"Building for {name}", flush=True)
        print(build(PLATFORMS[name]).relative_to(ROOT))
