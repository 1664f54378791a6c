"""`upstate analyze direction`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from offline.commands.options import (
    AsJson,
    FigureFormat,
    FigureKind,
    OptionalOut,
    Paper,
    Permutations,
    Seed,
    Span,
    Window,
)
from offline.commands.output import Output


class Shuffle(StrEnum):
    trials = "trials"
    conditions = "conditions"


def direction(
    files: Annotated[
        list[Path], typer.Argument(metavar="EPOCHS...", help="An epochs file for each participant.")
    ],
    channels: Annotated[tuple[str, str], typer.Option(metavar="A B", help="D is positive when A drives B.")],
    band: Annotated[Span, typer.Option(metavar="LO HI", help="In Hz.")],
    conditions: Annotated[
        tuple[str, str] | None, typer.Option(metavar="X Y", help="Compare two of the files' event names.")
    ] = None,
    window: Window = None,
    tau_s: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The delay. Default: a cycle.")
    ] = None,
    step_s: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Between times. Default: 1/16 cycle.")
    ] = None,
    erp_window: Annotated[
        Span | None,
        typer.Option(metavar="START STOP", help="Compare the latency with A's ERP trough in these seconds."),
    ] = None,
    erp_positive: Annotated[bool, typer.Option("--erp-positive", help="Seek a peak instead.")] = False,
    shuffle: Annotated[Shuffle, typer.Option(help="What a permutation deals anew.")] = Shuffle.trials,
    paper: Paper = False,
    permutations: Permutations = 1000,
    seed: Seed = 0,
    out: OptionalOut = None,
    figure_format: FigureFormat = FigureKind.png,
    as_json: AsJson = False,
) -> None:
    """Which of two channels drives the other's phase."""
    from controller.errors import InputError
    from offline.direction import analyze_direction, compare_latencies
    from offline.direction.findings import Findings
    from offline.direction.pairs import read_pairs
    from offline.direction.report import direction_outcome

    if len({file.resolve() for file in files}) < len(files):
        raise InputError("A file is given twice. Give each participant once.")
    output = Output("direction", files, out, as_json, figure_format)
    read = [read_pairs(file, channels, conditions or ()) for file in files]
    participants = [pairs for pairs, _ in read]
    result = analyze_direction(
        participants,
        band,
        window_s=window,
        tau_s=tau_s,
        step_s=step_s,
        paper=paper,
        n_permutations=permutations,
        shuffle=shuffle.value,
        seed=seed,
    )
    firsts = [pairs[0] for pairs in participants]
    latencies = compare_latencies(result, firsts, erp_window, positive=erp_positive) if erp_window else None
    findings = Findings(channels, conditions or ("all",), participants, result, latencies)
    output.deliver(direction_outcome(findings, [warning for _, some in read for warning in some]))
