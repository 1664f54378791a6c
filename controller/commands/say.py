"""Printing for commands that must go on when nobody reads them."""

import os
import sys

import typer

from controller.text import printable


def say(text: str = "", err: bool = False) -> None:
    """Print a line. A closed pipe, a closed terminal or a full disk loses it, and all lines after it."""
    try:
        typer.echo(printable(text), err=err)
    except OSError:
        # What is left in the buffer would fail again at the exit, and change the exit status.
        nowhere = os.open(os.devnull, os.O_WRONLY)
        os.dup2(nowhere, (sys.stderr if err else sys.stdout).fileno())
        os.close(nowhere)
