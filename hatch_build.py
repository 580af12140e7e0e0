"""Compiles the modules that have a .pxd file beside them, if this machine can.

They are plain Python, so without a compiler the package works the same, only slower.
`python hatch_build.py` builds them in place, and `python hatch_build.py clean` takes them away.
"""

import gc
import os
import sys
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

ROOT = Path(__file__).parent
# The annotations say `int`, which Cython would take for Python's. The .pxd files decide.
DIRECTIVES = {
    "language_level": 3,
    "annotation_typing": False,
    "infer_types": True,
    "initializedcheck": False,  # every typed view is set when its object is made
    "auto_pickle": False,  # state is pickled through its schema
    "binding": False,
}
# Typed views need some 15,000 lines of C, which this module holds once for all the others.
SHARED = "tegstream._cython_shared"
C_ONLY = "prefetch.pxd"
MOST_TRANSLATORS = 4  # each starts by reading Cython's own support code
FLAGS = [
    "-g0",
    "-ffp-contract=off",  # a fused multiply and add would round otherwise than Python does
    "-Werror=incompatible-pointer-types",  # as from `map(math.isnan, ...)`, which then misbehaves
]


def declared() -> list[Path]:
    return sorted(path for path in ROOT.glob("tegstream/**/*.pxd") if path.name != C_ONLY)


def built() -> list[Path]:
    return [path for kind in ("so", "pyd") for path in ROOT.glob(f"tegstream/**/*.{kind}")]


def clean() -> None:
    for path in built():
        path.unlink()


def flags_for(module: str) -> list[str]:
    if os.name == "nt":
        return []
    return ["-O1" if module == SHARED else "-O2", *FLAGS]


def compile_in_place() -> None:
    from Cython.Build import cythonize
    from setuptools import Distribution, Extension

    os.chdir(ROOT)
    gc.disable()  # translating makes millions of objects, and little garbage
    Path("build").mkdir(exist_ok=True)
    paths = [path.relative_to(ROOT).with_suffix("") for path in declared()]
    sources = {".".join(path.parts): f"{path}.py" for path in paths}
    sources[SHARED] = "build/_cython_shared.c"
    extensions = [
        Extension(name, [source], extra_compile_args=flags_for(name))
        for name, source in sources.items()
    ]
    modules = cythonize(
        extensions,
        build_dir="build",
        compiler_directives=DIRECTIVES,
        quiet=True,
        nthreads=min(os.cpu_count() or 1, MOST_TRANSLATORS),
        shared_utility_qualified_name=SHARED,
    )
    command: Any = Distribution({"ext_modules": modules}).get_command_obj("build_ext")
    command.inplace = True
    command.parallel = os.cpu_count()
    command.ensure_finalized()
    command.run()


class CompiledLoops(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        try:
            compile_in_place()
        except Exception as error:  # whatever keeps a compiler from working
            clean()  # the modules share C types, so it is all of them or none
            self.app.display_warning(f"tegstream will run uncompiled, and slower: {error}")
            return
        build_data["artifacts"] += [f"/{path.relative_to(ROOT).as_posix()}" for path in built()]
        build_data["pure_python"] = False
        build_data["infer_tag"] = True


if __name__ == "__main__":
    if sys.argv[1:] == ["clean"]:
        clean()
    else:
        compile_in_place()
