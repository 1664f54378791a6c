"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from controller.errors import InputError

MOST_NAMES = 5000

ConfigFile = Annotated[
    Path | None,
    typer.Argument(metavar="[CONFIG]", help="A TOML config. Without one, every key has its default."),
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The new session folder.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Override a config key, as in gate.settle_s=60. Repeatable."
    ),
]
FromFile = Annotated[
    Path | None,
    typer.Option("--from", metavar="FILE", help="Use this recording instead of the synthetic sleeper."),
]
Sfreq = Annotated[float | None, typer.Option(metavar="HZ", help="The sampling rate of a text or CSV file.")]


def positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < float("inf"):
        raise typer.BadParameter("it must be a number above 0.")
    return value


def names_or_count(given: str, option: str, numbered: str) -> list[str]:
    """Split a list of names. A number stands for that many, formatted by `numbered` from 1."""
    names = [name.strip() for name in given.replace(";", ",").split(",") if name.strip()]
    if len(names) == 1 and names[0].removeprefix("-").isdecimal():
        names = [numbered.format(number + 1) for number in range(min(int(names[0][:9]), MOST_NAMES + 1))]
    if not 0 < len(names) <= MOST_NAMES:
        raise InputError(
            f"{option} takes 1 to {MOST_NAMES:,} names with commas, or their number. Correct it."
        )
    return names
