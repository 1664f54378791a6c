"""`upstate simulate sources`."""

from pathlib import Path
from typing import Annotated

import typer

from offline.commands.options import Seed


def sources(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The new folder.")], seed: Seed = 0
) -> None:
    """Write forward models, resting EEG, MEG epochs and a study's table, with planted sources."""
    from controller.text import printable
    from simulators.planted.example import simulate_sources

    simulate_sources(out, seed)
    typer.echo(printable(f"Saved in {out}"))
