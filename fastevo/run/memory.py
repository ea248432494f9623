"""Refusing a run that cannot fit in memory, before the system kills it."""

import contextlib
import os
import resource

from fastevo.search.settings import Settings

_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def memory_limit() -> int:
    """The bytes that this process can have at most."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError), open(path) as file:
            limits.append(int(file.read()))
    return min(limit for limit in limits if limit > 0)


def check_memory(settings: Settings, dim: int) -> None:
    needed = settings._memory(dim)
    if needed > 2**27 and needed > (limit := memory_limit()):
        population = getattr(settings, "population", None)
        size = f"a population of {population:,} with " if population else ""
        raise MemoryError(
            f"{size}{dim:,} variables would need about {-(-needed // 10**9):,} GB of memory, and "
            f"the limit here is {limit / 1e9:.1f} GB: use a smaller population or fewer variables"
        )
