"""How much a reader takes on. Every check runs before the memory is asked for."""

import math
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from msel._base.errors import MselError

MAX_SIDE = 100_000_000  # rows, or columns, of any array
MAX_TABLE_BYTES = 2**30
MAX_TABLE_COLUMNS = 1_000_000


@cache
def memory() -> int:
    """The bytes of memory of this machine, container or batch job; 1 TiB if that is not known."""
    known = list(group_limits(Path("/")))
    if sys.platform == "win32":
        import ctypes

        kilobytes = ctypes.c_ulonglong()
        ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes))
        known.append(kilobytes.value * 1024)
    else:
        with suppress(OSError, ValueError):
            known.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min((size for size in known if size > 0), default=2**40)


def group_limits(root: Path) -> Iterator[int]:
    """The memory limits of this process's Linux control groups, and of the groups around them."""
    lines = ["0::/"]
    with suppress(OSError):
        lines += (root / "proc/self/cgroup").read_text().splitlines()
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers and "memory" not in controllers.split(","):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"  # version 1, or 2
        for place in Path(group), *Path(group).parents:
            with suppress(OSError, ValueError):
                yield int(Path(f"{root}/sys/fs/cgroup/{controllers}{place}/{name}").read_text())


def check_size(what: str, shape: Sequence[int], itemsize: int, remedy: str) -> None:
    """Refuse an array with too long a side, or too large for memory at ``itemsize`` bytes each."""
    sides = " × ".join(f"{side:,}" for side in shape)
    if any(not 0 <= side <= MAX_SIDE for side in shape):
        raise MselError(
            f"{what} claims the shape {sides}, but the limit is {MAX_SIDE:,} rows or columns; "
            "check that the file is not damaged, or use part of the data."
        )
    check_memory(f"{what} ({sides})", math.prod(map(int, shape)) * itemsize, remedy)


def check_memory(what: str, needed: int, remedy: str) -> None:
    """Refuse what needs more bytes than the machine has."""
    if needed > (there := memory()):
        more, less = (f"{size / 2**30:,.1f} GiB" for size in (needed, there))
        lack = f"{needed - there:,.0f} bytes more than there is"
        lack = lack if more == less else f"and there are {less}"
        raise MselError(f"{what} needs {more} of memory, {lack}; {remedy}.")


def check_table_bytes(what: str, size: int) -> None:
    """Refuse a table of which ``size`` bytes or more have been seen."""
    if size > MAX_TABLE_BYTES:
        raise MselError(
            f"{what} is too large: the limit for a table is {MAX_TABLE_BYTES / 2**30:g} GiB; "
            "save it with numpy.savez."
        )


def check_table_columns(what: str, columns: int) -> None:
    if columns > MAX_TABLE_COLUMNS:
        raise MselError(
            f"{what} has more than {MAX_TABLE_COLUMNS:,} columns, the limit for a table; "
            "save it with numpy.savez."
        )
