"""Hatchling's hook, which adds the compiled libraries to a wheel if a C compiler is at hand."""

import runpy
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hatchling.builders.config import BuilderConfig
from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging.tags import platform_tags  # which hatchling requires

FOLDER = Path(__file__).parent


class CompileHook(BuildHookInterface[BuilderConfig]):
    """Compiles an editable install in place, and any other in a temporary folder."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        build = runpy.run_path(str(FOLDER / "build.py"))["build"]  # the package needs NumPy
        if version == "editable":
            build()
            return
        self._scratch = TemporaryDirectory()
        for path in build(Path(self._scratch.name)):
            build_data["force_include"][str(path)] = f"boundtv_cli/compiled/{path.name}"
            # pip's own name for this platform, but no claim that the wheel suits any other Linux.
            system = next(t for t in platform_tags() if not t.startswith(("many", "musl")))
            build_data.update(pure_python=False, tag=f"py3-none-{system}")
