"""The compiled kernels, one module a job.

A kernel works on a whole population in one call, and writes into arrays that its caller owns. It
checks their type, layout and size first (`arrays.pxd`), and then works on raw pointers.

Vector code is written once, on the `vec` type of `simd.h`, and compiled once for each instruction
path. The baseline build lies in this folder, and the others in `avx2/` and `avx512/`. Importing
this package puts the best folder that the processor can run at the front of `__path__`, so that
`fastevo._core.rng` is the right build with no dispatch in any call. Set `FASTEVO_SIMD` to
`baseline`, `avx2` or `avx512` to choose one yourself.
"""

import os
from importlib.machinery import PathFinder

_HERE = os.path.dirname(__file__)
_PATHS = "avx512", "avx2", "baseline"

if PathFinder.find_spec("cpu", [_HERE]) is None:
    raise ImportError(
        f"fastevo was imported from {os.path.dirname(_HERE)}, a source folder whose kernels are "
        "not built for this Python. If you have installed fastevo, this folder hides it: start "
        "Python in another directory. To work from the source, build it with `pip install -e .`"
    )


def _folder(path: str) -> str:
    return _HERE if path == "baseline" else os.path.join(_HERE, path)


def _available() -> tuple[str, ...]:
    from fastevo._core.cpu import supported_paths

    return tuple(path for path in supported_paths() if PathFinder.find_spec("rng", [_folder(path)]))


AVAILABLE_PATHS = _available()
"""The instruction paths that are built and that this processor runs, slowest first."""

if not AVAILABLE_PATHS:
    raise ImportError(
        "no build of fastevo's kernels suits this processor: install it again, with "
        "FASTEVO_BUILD_PATHS unset"
    )

INSTRUCTION_PATH = os.environ.get("FASTEVO_SIMD") or AVAILABLE_PATHS[-1]
"""The instruction path in use."""

if INSTRUCTION_PATH not in AVAILABLE_PATHS:
    raise ImportError(
        f"FASTEVO_SIMD is {INSTRUCTION_PATH!r}, but this machine has {', '.join(AVAILABLE_PATHS)}: "
        "set it to one of those, or unset it"
    )

# A module that has no build of its own on this path has one on a narrower path.
__path__[:] = map(_folder, _PATHS[_PATHS.index(INSTRUCTION_PATH) :])
