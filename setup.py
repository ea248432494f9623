"""Builds the kernels: each is translated to C once, and compiled once an instruction path.

FASTEVO_BUILD_PATHS=avx2   compile only these paths, for a quick build during development
FASTEVO_SANITIZE=1         add the address and undefined-behaviour sanitizers and bounds checks
"""

import multiprocessing
import os
import platform
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CORE = Path("fastevo/_core")
HEADERS = [str(path) for path in CORE.glob("*.h")]
# These have no vector code, so one build serves every path.
SCALAR = {"batches", "cpu", "gep_fuzzy", "multistart"}
# These are slow to compile and work on short rows, so the AVX-512 path uses their AVX2 build.
NARROW = {"kdtree", "quadratic_program", "spline"}
SANITIZE = os.environ.get("FASTEVO_SANITIZE") == "1"
BUILD = Path("build/kernels")
FORKS = multiprocessing.get_all_start_methods()[0] == "fork"  # other workers would rerun this file
TARGET = sysconfig.get_platform() + os.environ.get("ARCHFLAGS", "")
X86 = platform.machine().lower() in {"x86_64", "amd64"} and not any(
    name in TARGET for name in ("universal", "arm64", "aarch64")
)

AVX2 = ["-mavx2", "-mfma", "-mbmi", "-mbmi2", "-mpopcnt"]
AVX512 = [*AVX2, "-mavx512f", "-mavx512dq", "-mavx512bw", "-mavx512vl"]
PATH_FLAGS = {"baseline": [], "avx2": AVX2, "avx512": AVX512}
SANITIZERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
FLAGS = ["-fno-math-errno", "-fno-trapping-math", "-fno-strict-aliasing", "-pipe"]
FLAGS += ["-DNPY_NO_DEPRECATED_API=NPY_2_0_API_VERSION", f"-I{CORE}", f"-I{numpy.get_include()}"]
# GCC spends a third of its time in these passes, and the kernels run no faster for them.
IDLE_PASSES = """
    tree-vrp tree-pre gcse ipa-cp ipa-sra ipa-icf ipa-modref partial-inlining thread-jumps
    schedule-insns2 code-hoisting tree-tail-merge crossjumping rerun-cse-after-loop cse-follow-jumps
"""


def instruction_paths():
    """The names of the paths to build."""
    paths = list(PATH_FLAGS) if X86 else ["baseline"]
    wanted = os.environ.get("FASTEVO_BUILD_PATHS", ",".join(paths)).split(",")
    if unknown := set(wanted) - set(paths):
        sys.exit(f"FASTEVO_BUILD_PATHS names {sorted(unknown)}; choose from {paths}")
    return set(wanted)


def paths_of(name):
    if name in SCALAR:
        return {"baseline"}
    return {"avx2" if name in NARROW and path == "avx512" else path for path in instruction_paths()}


def flags(path, quick=False):
    if SANITIZE:
        return [*FLAGS, *PATH_FLAGS[path], "-O1", "-g1", "-fno-wrapv", *SANITIZERS]
    return [*FLAGS, *PATH_FLAGS[path], "-O1" if quick else "-O2", "-ftree-vectorize", "-g0"]


def prelude(path):
    return BUILD / f"common_{path}.h"


def write_once(file, text):
    if not file.exists():
        file.write_text(text)
    return str(file)


def extensions():
    """Largest first, so that the last to compile keeps no core waiting."""
    translated = cythonize(
        [str(path) for path in sorted(CORE.glob("*.pyx"), key=os.path.getsize, reverse=True)],
        build_dir=str(BUILD),
        cache=os.environ.get("CYTHON_CACHE_DIR", False),
        quiet=True,
        nthreads=os.cpu_count() if FORKS else 0,
        compiler_directives={
            "language_level": 3,
            "boundscheck": SANITIZE,
            "wraparound": False,
            "cdivision": True,
            "binding": False,
            "auto_pickle": False,
            "emit_code_comments": False,
        },
    )
    for module in translated:
        name, source = module.name.rpartition(".")[2], Path(module.sources[0])
        for path in sorted(paths_of(name)):
            # An object file is named after its source, so each path needs a source of its own.
            alias = write_once(source.with_name(f"{name}_{path}.c"), f'#include "{source.name}"\n')
            # Only processors without AVX2, which are over ten years old, run this build on x86.
            quick = X86 and path == "baseline" and name not in SCALAR
            yield Extension(
                module.name if path == "baseline" else f"fastevo._core.{path}.{name}",
                [alias],
                depends=[*HEADERS, str(source)],
                extra_compile_args=[*flags(path, quick), "-include", str(prelude(path))],
                extra_link_args=SANITIZERS if SANITIZE else [],
            )


class BuildKernels(build_ext):
    def finalize_options(self):
        super().finalize_options()
        self.parallel = self.parallel or os.cpu_count()

    def run(self):
        if sys.platform == "win32":
            sys.exit("fastevo's kernels need GCC or Clang on Linux or macOS; on Windows, use WSL.")
        super().run()

    def build_extensions(self):
        skips = [f"-fno-{name}" for name in IDLE_PASSES.split()]
        probe = [*self.compiler.compiler_so, "-Werror", *skips, "-E", "-x", "c", os.devnull]
        if subprocess.run(probe, capture_output=True).returncode == 0:
            self.compiler.compiler_so += skips
        with ThreadPoolExecutor(self.parallel) as pool:
            list(pool.map(self.precompile, paths_of("rng") | paths_of("spline") | {"baseline"}))
        super().build_extensions()

    def precompile(self, path):
        """GCC and Clang both look for `header.gch`. Without it, they read the header itself."""
        header = write_once(prelude(path), '#include "common.h"\n')
        includes = [f"-I{folder}" for folder in self.compiler.include_dirs]
        command = [*self.compiler.compiler_so, *includes, *flags(path)]
        Path(f"{header}.gch").unlink(missing_ok=True)  # it may be from another compiler or Python
        if command.count("-arch") < 2:  # a universal build for macOS would need one for each
            subprocess.run([*command, "-x", "c-header", header, "-o", f"{header}.gch"], check=True)

    def copy_extensions_to_source(self):
        for path in (paths_of("rng") | paths_of("spline")) - {"baseline"}:
            (CORE / path).mkdir(exist_ok=True)
        super().copy_extensions_to_source()


setup(ext_modules=list(extensions()), cmdclass={"build_ext": BuildKernels})
