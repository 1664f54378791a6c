"""Numbers and paths as pages and the terminal write them."""

import os
import shlex
import subprocess
from pathlib import Path

UNKNOWN = "–"


def number(value: float | None, spec: str, unit: str = "") -> str:
    if value is None:
        return UNKNOWN
    text = f"{value:{spec}}"
    return (text if text.strip("+-0.") else text.lstrip("+-")) + unit


def percent(share: float | None) -> str:
    """Never rounds to all or none."""
    if share is None:
        return UNKNOWN
    return ">99 %" if 0.995 <= share < 1 else "<1 %" if 0 < share <= 0.005 else f"{100 * share:.0f} %"


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"
    minutes = round(seconds / 60)
    return f"{seconds / 60:.1f} min" if minutes < 120 else f"{minutes // 60} h {minutes % 60:02} min"


def clock(time_s: float) -> str:
    seconds = max(0, int(time_s))
    return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def count(n: int, one: str, many: str) -> str:
    return f"{n:,} {one if n == 1 else many}"


def quoted(path: Path) -> str:
    """Spell a path so that it can be pasted into this system's shell."""
    return subprocess.list2cmdline([path]) if os.name == "nt" else shlex.quote(str(path))
