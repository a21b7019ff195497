"""Compiling the C sources in this folder into one shared library for each precision.

This module runs while the package is being installed, so it imports only the standard library.
"""

import os
import platform
import shlex
import subprocess
import sys
import zlib
from pathlib import Path

FOLDER = Path(__file__).parent
PRECISIONS = {"float32": "float", "float64": "double"}
"""NumPy's name of each precision, and C's."""
# These let loops with square roots, comparisons and sums use vector instructions. No fused
# multiply-add is allowed, so that processors with and without one round alike.
FLAGS = "-O3 -fno-math-errno -fno-trapping-math -ffp-contract=off -fopenmp-simd -shared -fPIC"


def library_path(precision: str, folder: Path = FOLDER) -> Path:
    """A library's file. Its name has a checksum of the sources, so a stale one is never loaded."""
    sources = b"".join(path.read_bytes() for path in sorted(FOLDER.glob("*.[ch]")))
    return folder / f"{precision}-{sys.platform}-{platform.machine()}-{zlib.crc32(sources):08x}.so"


def build(folder: Path = FOLDER) -> list[Path]:
    """Compile with `$CC` or `cc`. Returns the libraries' paths, or an empty list if that fails."""
    compiler, built = shlex.split(os.environ.get("CC") or "cc"), []
    sources = [str(path) for path in sorted(FOLDER.glob("*.c"))]
    for precision, real in PRECISIONS.items():
        path = library_path(precision, folder)
        for stale in folder.glob(f"{path.name.rsplit('-', 1)[0]}-*.so"):
            stale.unlink()
        command = [*compiler, *FLAGS.split(), f"-Dreal={real}", *sources, "-o", str(path), "-lm"]
        try:
            subprocess.run(command, check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            print(f"boundtv will use NumPy alone, as C did not compile: {error}", file=sys.stderr)
            return []
        built.append(path)
    return built


if __name__ == "__main__":
    sys.exit(0 if build() else 1)
