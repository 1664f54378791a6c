from pathlib import Path
from typing import Annotated

import typer


def unblind(
    target: Annotated[
        Path,
        typer.Argument(metavar="PATH", help="A session folder, a folder of sessions, or an allocation file."),
    ],
    reason: Annotated[str, typer.Option(help="Goes into the log.")] = "",
    allocation: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The allocation, if it has moved since the night.")
    ] = None,
) -> None:
    """Reveal which nights were active and which sham. This is logged."""
    import sys

    from controller import blinding
    from controller.errors import InputError
    from controller.session import is_session, read_session
    from controller.session.reader import session_folders
    from controller.text import printable

    if target.is_file():
        if sys.stdin.isatty():
            typer.confirm("Show both visits of every participant?", abort=True)
        for name, (first, second) in blinding.unblind_all(target, reason).items():
            typer.echo(printable(f"{name}: visit 1 {first}, visit 2 {second}"))
        typer.echo("No session was unblinded. For reports and analyses, run upstate unblind on their folder.")
        return
    sessions = [read_session(folder) for folder in session_folders(target) if is_session(folder)]
    blinded = [session for session in sessions if session.config.session.blinded]
    if not blinded:
        raise InputError(f'There is no blinded session in "{target}". Give one, or the allocation file.')
    for session in blinded:
        about = session.config.session
        condition = blinding.unblind(session, allocation, reason)
        typer.echo(printable(f"{session.folder}: {about.participant}, visit {about.visit}: {condition}"))
    typer.echo("Reports that were written while blinded stay so. Run upstate report again.")
