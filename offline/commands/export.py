"""`upstate export`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Format(StrEnum):
    bids = "bids"
    edf = "edf"


def export(
    source: Annotated[Path, typer.Argument(metavar="DIR", help="A session folder, or a folder of sessions.")],
    out: Annotated[
        Path, typer.Option(metavar="PATH", help="The BIDS dataset, an .edf file, or a folder for EDF files.")
    ],
    kind: Annotated[
        Format | None,
        typer.Option("--format", case_sensitive=False, help="Default: edf if PATH ends in .edf, else bids."),
    ] = None,
    line_hz: Annotated[
        float | None, typer.Option(metavar="HZ", help="The mains frequency, for BIDS.")
    ] = None,
) -> None:
    """Write sessions as BIDS or EDF+, with their stimuli as events."""
    from controller.text import printable
    from offline.export import export_bids, export_edf

    as_edf = kind is Format.edf or (kind is None and out.suffix.lower() == ".edf")
    for one in export_edf(source, out) if as_edf else export_bids(source, out, line_hz=line_hz):
        outcome = f"{'wrote' if one.written else 'left as it was:'} {one.path}" if one.path else "left out"
        typer.echo(printable(f"{one.folder}: {outcome}"))
        for warning in one.warnings:
            typer.echo(printable(f"  {warning}"))
