"""How much memory this process may use: the least of the machine's and of its own limits."""

import contextlib
import mmap
import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

# A machine that does not tell its memory is taken to have this many bytes, so little is refused.
_UNKNOWN = 2**38
_PROCESS = Path("/proc/self")
_CONTROL_GROUPS = Path("/sys/fs/cgroup")


def usable_bytes() -> int:
    return min([_of_machine(), *_left_by_resource_limits(), *_of_control_groups()])


def _of_machine() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return _UNKNOWN


def _left_by_resource_limits() -> Iterator[int]:
    """Yield what ``ulimit -v`` leaves beside the address space in use, and ``ulimit -d``."""
    if sys.platform == "win32":
        return
    import resource

    pages = _text_of(_PROCESS / "statm").split()
    in_use = int(pages[0]) * mmap.PAGESIZE if pages else 0
    for kind, used in ((resource.RLIMIT_AS, in_use), (resource.RLIMIT_DATA, 0)):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            yield max(limit - used, 0)


def _of_control_groups() -> Iterator[int]:
    """Yield the limits that a container or a scheduler sets on the process's group, or above it."""
    for line in _text_of(_PROCESS / "cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers:
            root, name = _CONTROL_GROUPS, "memory.max"
        elif "memory" in controllers.split(","):
            root, name = _CONTROL_GROUPS / "memory", "memory.limit_in_bytes"
        else:
            continue
        group = PurePosixPath(path.lstrip("/"))
        for folder in (group, *group.parents):
            limit = _text_of(root / folder / name).strip()
            if limit.isdigit():
                yield int(limit)


def _text_of(path: Path) -> str:
    """Return a file's text, which is empty if the system has no such file."""
    with contextlib.suppress(OSError, UnicodeDecodeError):
        return path.read_text(encoding="utf-8")
    return ""
