import os
import select
import sys

import pytest


@pytest.fixture
def wire():
    """A port's name, a function that gives what was written since, and one for its baud rate."""
    if sys.platform == "win32":
        pytest.skip("needs a pty")
    import termios

    ours, theirs = os.openpty()

    def written():
        data = b""
        while select.select([ours], [], [], 0.15)[0]:
            data += os.read(ours, 4096)
        return data

    yield (
        os.ttyname(theirs),
        written,
        lambda baud: termios.tcgetattr(theirs)[5] == getattr(termios, f"B{baud}"),
    )
    os.close(ours)
    os.close(theirs)
