"""`upstate analyze pac`, `direction` and `gamma`."""

import json
from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from controller.errors import InputError

commands = typer.Typer(rich_markup_mode=None)

Range = tuple[float, float]
AsJson = Annotated[bool, typer.Option("--json", help="Print the figures as one JSON object.")]
Seed = Annotated[int, typer.Option(min=0, metavar="N", help="Of the random draws.")]


def _check_figure(path: Path | None) -> Path | None:
    if path and (path.suffix.lower() not in (".png", ".svg", ".pdf") or not path.parent.is_dir()):
        raise InputError(f'--figure is "{path}". Give a .png, .svg or .pdf file in a folder that exists.')
    return path


FigurePath = Annotated[
    Path | None,
    typer.Option(metavar="FILE", callback=_check_figure, help="Draw the result: .png, .svg or .pdf."),
]


class Shuffle(StrEnum):
    trials = "trials"
    conditions = "conditions"


def _print(summary: dict[str, Any] | None, lines: Iterable[str], warnings: list[str]) -> None:
    from controller.text import printable

    for warning in warnings:
        typer.echo(printable(f"Warning: {warning}"), err=True)
    if summary is None:
        typer.echo(printable("\n".join(lines)))
    else:
        typer.echo(json.dumps(summary | {"warnings": warnings}, allow_nan=False))


@commands.command()
def pac(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A continuous recording, or a session folder.")
    ],
    phase: Annotated[str, typer.Option(metavar="CH", help="The channel of the slow rhythm.")],
    amplitude: Annotated[str, typer.Option(metavar="CH", help="That of the fast one. It may be the same.")],
    phase_band: Annotated[Range, typer.Option(metavar="LO HI", help="In Hz.")],
    amplitude_band: Annotated[Range, typer.Option(metavar="LO HI", help="In Hz.")],
    sfreq: Annotated[float | None, typer.Option(metavar="HZ", help="The rate of a text file.")] = None,
    surrogates: Annotated[int, typer.Option(min=19, max=100_000, metavar="N", help="For p.")] = 1999,
    seed: Seed = 0,
    figure: FigurePath = None,
    as_json: AsJson = False,
) -> None:
    """Phase-amplitude coupling: Tort's modulation index and its p."""
    import numpy as np

    from controller.channels import find_channel
    from offline.pac import phase_amplitude_coupling
    from offline.recordings import read_recording

    recording = read_recording(file, sfreq)
    stream = recording.description
    columns = [find_channel(stream, phase, "--phase"), find_channel(stream, amplitude, "--amplitude")]
    step = 1 + (1 << 23) // len(stream.ch_names)
    chunks = (recording.read(start, start + step) for start in range(0, recording.n_samples, step))
    slow, fast = np.concatenate([chunk[:, columns] for chunk in chunks]).T
    breaks = [index for index, _ in recording.gaps]
    found = phase_amplitude_coupling(
        slow,
        fast,
        stream.sfreq,
        phase_band,
        amplitude_band,
        breaks=breaks,
        n_surrogates=surrogates,
        seed=seed,
    )
    summary = {
        "mi": found.mi,
        "p": found.p,
        "preferred_deg": found.preferred_deg,
        "surrogate_mi": float(found.surrogate_mi.mean()),
        "used_s": found.used_s,
        "distribution": (found.amplitudes / found.amplitudes.sum()).tolist(),
    }
    lines = [
        f"Modulation index {found.mi:.3g} in {found.used_s:,.0f} s, p = {found.p:.2g} "
        f"(surrogates: {found.surrogate_mi.mean():.3g}).",
        f"The amplitude is largest at {found.preferred_deg:.0f}°, where 90° is the slow rhythm's peak.",
    ]
    if figure:
        from offline.coupling_plots import plot_pac

        plot_pac(found, figure)
    _print(summary if as_json else None, lines, [*recording.warnings, *found.warnings])


@commands.command()
def direction(
    files: Annotated[
        list[Path], typer.Argument(metavar="EPOCHS...", help="An epochs file for each participant.")
    ],
    channels: Annotated[tuple[str, str], typer.Option(metavar="A B", help="D is positive when A drives B.")],
    band: Annotated[Range, typer.Option(metavar="LO HI", help="In Hz.")],
    conditions: Annotated[
        tuple[str, str] | None, typer.Option(metavar="X Y", help="Compare two of the files' event names.")
    ] = None,
    span: Annotated[Range | None, typer.Option(metavar="FROM TO", help="The times to analyse, in s.")] = None,
    tau: Annotated[float | None, typer.Option(metavar="SECONDS", help="The delay. Default: a cycle.")] = None,
    step: Annotated[float | None, typer.Option(metavar="SECONDS", help="Default: 1/16 cycle.")] = None,
    permutations: Annotated[
        int, typer.Option(min=0, max=100_000, metavar="N", help="0 skips the test.")
    ] = 1000,
    shuffle: Annotated[Shuffle, typer.Option(help="What a permutation deals anew.")] = Shuffle.trials,
    paper: Annotated[
        bool, typer.Option("--paper", help="The paper's plain fit, without safeguards.")
    ] = False,
    erp: Annotated[
        Range | None, typer.Option(metavar="FROM TO", help="Compare the latency with A's ERP trough in here.")
    ] = None,
    erp_positive: Annotated[bool, typer.Option("--erp-positive", help="Seek a peak instead.")] = False,
    seed: Seed = 0,
    figure: FigurePath = None,
    as_json: AsJson = False,
) -> None:
    """Which of two channels drives the other's phase, across trials."""
    from offline.direction import Estimator, directional_coupling
    from offline.direction.latency import compare_latencies
    from offline.direction.pairs import read_pairs
    from offline.direction.report import Report

    if len({file.resolve() for file in files}) < len(files):
        raise InputError("A file is given twice. Give each participant once.")
    read = [read_pairs(file, channels, conditions or ()) for file in files]
    participants = [pairs for pairs, _ in read]
    found = directional_coupling(
        participants,
        band,
        span_s=span,
        tau_s=tau,
        step_s=step,
        estimator=Estimator.paper() if paper else Estimator(),
        n_permutations=permutations,
        shuffle=shuffle.value,
        seed=seed,
    )
    firsts = [pairs[0] for pairs in participants]
    latencies = compare_latencies(found, firsts, erp, positive=erp_positive) if erp else None
    report = Report(channels, conditions or ("all",), participants, found, latencies)
    if figure:
        from offline.direction.plot import plot_direction

        plot_direction(report, figure)
    warnings = [warning for _, some in read for warning in some] + list(found.warnings)
    _print(report.summary() if as_json else None, report.lines(), warnings)


@commands.command()
def gamma(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="Sessions of the trial-tacs protocol.")
    ],
    marker: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The task's marker at the visual stimulus.")
    ] = None,
    visual_onset: Annotated[
        float, typer.Option(metavar="SECONDS", help="Without a marker: from the tACS onset to that stimulus.")
    ] = 3.0,
    forward: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="An MNE forward model; {participant} in its name is filled in."),
    ] = None,
    region: Annotated[
        tuple[float, float, float, float] | None,
        typer.Option(metavar="X Y Z R", help="Choose voxels in this sphere: mm, head coordinates."),
    ] = None,
    best: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="How many to analyse. Default: 10 voxels or 3 sensors."),
    ] = None,
    channel: Annotated[
        list[str] | None, typer.Option(metavar="CH", help="Use only these sensors. Repeat it for each.")
    ] = None,
    eye: Annotated[
        list[str] | None, typer.Option(metavar="CH", help="Shows blinks. Repeat it. Default: the EOG.")
    ] = None,
    paper: Annotated[
        bool, typer.Option("--paper", help="Interpolate without fitting the harmonics first.")
    ] = False,
    seed: Seed = 0,
    figure: FigurePath = None,
    as_json: AsJson = False,
) -> None:
    """Visual gamma under tACS: its power, and its coupling to the current's phase."""
    from offline.gamma import Study, analyse_participant, read_trials
    from offline.gamma.filters import read_forward
    from offline.gamma.sessions import by_participant

    if region and not forward:
        raise InputError("--region chooses among voxels. Give --forward too.")
    results = {}
    for name, sessions in by_participant(folders).items():
        model = read_forward(Path(forward.replace("{participant}", name)), region) if forward else None
        sensors = channel or (model["info"]["ch_names"] if model else None)
        trials = read_trials(
            sessions,
            marker=marker,
            visual_onset_s=visual_onset,
            channels=sensors,
            eyes=eye,
            skip_absent=not channel,
        )
        results[name] = analyse_participant(trials, model, n_best=best, fit_harmonics=not paper, seed=seed)
    study = Study(results)
    if figure:
        from offline.gamma.plot import plot_gamma

        plot_gamma(study, figure)
    _print(study.summary() if as_json else None, study.lines(), study.warnings)
