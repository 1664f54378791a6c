from pathlib import Path
from typing import Annotated

import typer

MOST = 5000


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
    from controller.errors import InputError
    from controller.text import printable

    codes = [code.strip() for code in participants.replace(";", ",").split(",") if code.strip()]
    if len(codes) == 1 and codes[0].lstrip("-").isdecimal():
        codes = [f"P{number:02}" for number in range(1, min(int(codes[0][:9]), MOST + 1) + 1)]
    if len(codes) > MOST:
        raise InputError(f"An allocation holds {MOST:,} participants at most. Give fewer.")
    blinding.write_allocation(blinding.allocate(codes, seed), out)
    typer.echo(
        printable(
            f'Allocated {len(codes)} participants, {codes[0]} to {codes[-1]}, in "{out}". Keep a copy: nothing else '
            "records the conditions.\nFor each session, set session.allocation, session.participant and "
            "session.visit (1 or 2)."
        )
    )
