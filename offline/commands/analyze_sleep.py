"""`upstate analyze session`, `behaviour` and `study`."""

import json
import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

commands = typer.Typer()

AsJson = Annotated[bool, typer.Option("--json", help="Print the results as one JSON object.")]
RejectUv = Annotated[float, typer.Option(metavar="UV", help="Reject a window in which a channel spans more.")]
NoIca = Annotated[bool, typer.Option("--no-ica", help="Skip ICA.")]
BadChannels = Annotated[
    str, typer.Option(metavar="NAMES", help="Channels to leave out, with commas between.")
]
EdgeDensity = Annotated[
    float, typer.Option(metavar="SHARE", help="The share of pairs that are edges of the graphs.")
]
EdgeThreshold = Annotated[
    float | None,
    typer.Option(metavar="ICOH", help="A fixed coherence for an edge, instead of --edge-density."),
]
Weighted = Annotated[bool, typer.Option("--weighted", help="Weigh edges by their coherence.")]
Pre = Annotated[
    str | None, typer.Option(metavar="TEST", help="The trial table's name for the pre-sleep test.")
]
Post = Annotated[str | None, typer.Option(metavar="TEST", help="Its name for the post-sleep test.")]


@commands.command()
def session(
    path: Annotated[
        Path, typer.Argument(metavar="PATH", help="A session folder, or another system's recording.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="For the page and tables. Default: PATH/analysis, or NAME-analysis beside a file.",
        ),
    ] = None,
    events: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A table of the stimuli's onset and duration, in seconds."),
    ] = None,
    event_type: Annotated[
        str | None, typer.Option(metavar="NAMES", help="The stimuli's types, with commas between.")
    ] = None,
    unit: Annotated[
        str | None, typer.Option("--unit", metavar="UNIT", help="V, mV, uV or nV, to overrule the file.")
    ] = None,
    sfreq: Annotated[
        float | None, typer.Option(metavar="HZ", help="For a text file that states no rate.")
    ] = None,
    bad_channels: BadChannels = "",
    reject_uv: RejectUv = 500.0,
    no_ica: NoIca = False,
    exclude: Annotated[
        str | None,
        typer.Option(metavar="NUMBERS", help='The ICA components to remove, such as "2,5" or "none".'),
    ] = None,
    edge_density: EdgeDensity = 0.3,
    edge_threshold: EdgeThreshold = None,
    weighted: Weighted = False,
    as_json: AsJson = False,
) -> None:
    """Connectivity, slow waves and spindles before and after one night's stimuli."""
    from controller.errors import needs_extra

    with needs_extra("analysis"):
        from threadpoolctl import threadpool_limits

        from offline.sleep import NightSettings, analyze_night, open_night
        from offline.sleep.report import night_text, write_night
        from offline.sleep.settings import parse_channels, parse_components

    components = None if exclude is None else parse_components(exclude)
    settings = NightSettings(
        reject_uv,
        not no_ica,
        components,
        parse_channels(bad_channels),
        edge_density,
        edge_threshold,
        weighted,
    )
    night = open_night(path, events, event_type=event_type, unit=unit, sfreq=sfreq)
    # As in a study's workers, so that both find the same ICA components.
    with threadpool_limits(1):
        result = analyze_night(night, settings)
    page = write_night(
        result, out or (path / "analysis" if path.is_dir() else path.with_name(f"{path.stem}-analysis"))
    )
    _show(result.summary | {"report": str(page)} if as_json else f"{night_text(result)}\nReport: {page}")


@commands.command()
def behaviour(
    table: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="Trials: participant, condition, test, correct, confidence."),
    ],
    pre: Pre = None,
    post: Post = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write the scores and tests there.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Accuracy and metamemory, and their overnight change by condition."""
    from controller.errors import needs_extra

    with needs_extra("analysis"):
        from offline.sleep.result import as_csv, write_files
        from offline.study import analyze_behaviour, read_trials
        from offline.study.text import behaviour_text

    result = analyze_behaviour(read_trials(table, pre=pre, post=post))
    if out is not None:
        write_files(
            out, {"behaviour_scores.csv": as_csv(result.scores), "behaviour_tests.csv": as_csv(result.tests)}
        )
    _show(result.summary if as_json else behaviour_text(result))


@commands.command()
def study(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="Holds the session folders, or a nights.csv.")
    ],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="For the report, the tables and the cache of nights.")
    ],
    trials: Annotated[
        Path | None,
        typer.Option("--behaviour", metavar="FILE", help="The trial table. Default: DIR/behaviour.csv."),
    ] = None,
    pre: Pre = None,
    post: Post = None,
    measures: Annotated[
        str | None,
        typer.Option(metavar="NAMES", help="The graph measures that serve as features. Default: all nine."),
    ] = None,
    permutations: Annotated[
        int, typer.Option(metavar="N", min=0, help="The most for each test; 0 skips them.")
    ] = 99,
    seed: Annotated[
        int, typer.Option(metavar="S", min=0, help="Seeds the folds, forests and resampling.")
    ] = 0,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Local processes. Default: one a core, up to 8.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
    bad_channels: BadChannels = "",
    reject_uv: RejectUv = 500.0,
    no_ica: NoIca = False,
    edge_density: EdgeDensity = 0.3,
    edge_threshold: EdgeThreshold = None,
    weighted: Weighted = False,
    as_json: AsJson = False,
) -> None:
    """The group analysis of Hubbard et al. 2021, from each participant's active and sham night."""
    from controller.errors import needs_extra

    with needs_extra("analysis"):
        from offline.sleep import NightSettings
        from offline.sleep.graph import MEASURES
        from offline.sleep.settings import parse_channels
        from offline.study import Workers, analyze_behaviour, analyze_study, read_trials
        from offline.study.group import find_trial_table
        from offline.study.report import write_study
        from offline.study.text import study_text

    settings = NightSettings(
        reject_uv, not no_ica, None, parse_channels(bad_channels), edge_density, edge_threshold, weighted
    )
    trials = trials or find_trial_table(folder)
    scores = analyze_behaviour(read_trials(trials, pre=pre, post=post)) if trials else None
    with Workers(jobs or min(os.cpu_count() or 1, 8), scheduler, _progress) as workers:
        result = analyze_study(
            folder,
            out / "cache",
            behaviour=scores,
            settings=settings,
            measures=MEASURES if measures is None else measures.replace(",", " ").split(),
            permutations=permutations,
            seed=seed,
            workers=workers,
        )
    page = write_study(result, out)
    _show(result.summary | {"report": str(page)} if as_json else f"{study_text(result)}\nReport: {page}")


def _progress(step: str, done: int, total: int) -> None:
    if sys.stderr.isatty():
        # The cursor goes back, so whatever is printed next covers the line.
        typer.echo(f"{step}: {done} of {total}".ljust(42) + "\r", nl=False, err=True)
    elif done == total or done % -(-total // 5) == 0:
        typer.echo(f"{step}: {done} of {total}", err=True)


def _show(result: str | dict[str, Any]) -> None:
    from controller.text import printable

    typer.echo(
        printable(result) if isinstance(result, str) else json.dumps(result, indent=2, allow_nan=False)
    )
