from pathlib import Path
from typing import Annotated

import typer

from controller.commands.options import names_or_count


def allocate(
    participants: Annotated[
        str, typer.Option(metavar="N|CODES", help="How many (P01, P02...), or their codes with commas.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The new allocation.")] = Path("allocation.json"),
    seed: Annotated[
        int | None,
        typer.Option(help="Makes it repeatable; whoever knows the seed can unblind. Default: none."),
    ] = None,
) -> None:
    """Make a blinded, counterbalanced crossover allocation of active and sham."""
    from controller import blinding
    from controller.text import printable

    codes = names_or_count(participants, "--participants", "P{:02}")
    blinding.write_allocation(blinding.allocate(codes, seed), out)
    typer.echo(
        printable(
            f'Allocated {len(codes)} participants, {codes[0]} to {codes[-1]}, in "{out}". Keep a copy: nothing else '
            "records the conditions.\nFor each session, set session.allocation, session.participant and "
            "session.visit (1 or 2)."
        )
    )
