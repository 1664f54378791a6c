"""Printing for commands that must go on when nobody reads them."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

import typer

from controller.text import printable


def say(text: str = "", err: bool = False) -> None:
    """Print a line. A closed pipe, a closed terminal or a full disk loses it, and all lines after it."""
    if err and sys.stdout:
        with _losable(sys.stdout):
            sys.stdout.flush()  # an error is the last word, so what others left there must go now
    with _losable(sys.stderr if err else sys.stdout):
        typer.echo(printable(text), err=err)


@contextmanager
def _losable(stream: TextIO) -> Iterator[None]:
    try:
        yield
    except OSError:
        # What is left in the buffer would fail again at the exit, and change the exit status.
        nowhere = os.open(os.devnull, os.O_WRONLY)
        os.dup2(nowhere, stream.fileno())
        os.close(nowhere)
