"""The study's table: a row for each visit."""

from collections.abc import Sequence
from pathlib import Path

from controller.errors import InputError
from offline.columns import PARTICIPANT, find_columns, find_header
from offline.results import read_summary
from offline.tables import Row, Table, column_key, read_table
from offline.theta.crossover import Visit

_KEYS = ("participant", "condition", "visit")
_ACTIVE = {"active": True, "in_phase": True, "stim": True, "tacs": True, "verum": True, "sham": False}
_MISSING = ("", "na", "n/a", "#n/a", "nan")


def read_visits(
    path: Path, outcome: str, moderator: str | None = None, covariates: Sequence[str] = ()
) -> tuple[list[Visit], list[str]]:
    """Return the visits and warnings. `outcome` is a column, or a measure in the folders of column "results"."""
    table = read_table(path, "study table")
    wanted = [outcome, *([moderator] if moderator else []), *covariates]
    spellings = {name: (column_key(name),) for name in (*wanted, *_KEYS, "results")} | {
        "participant": PARTICIPANT
    }
    columns, body = find_columns(table, spellings, [*_KEYS, *wanted[1:]])
    header = find_header(table, spellings)
    who, condition, number = (columns[key] for key in _KEYS)
    from_results = outcome not in columns
    if from_results and "results" not in columns:
        raise table.error(
            header, f'there is no column "{outcome}". The header has: {", ".join(header.cells)}.'
        )
    first, others = columns["results" if from_results else outcome], [columns[name] for name in wanted[1:]]
    if len({first, *others}) <= len(others):
        raise InputError("One column is named twice among outcome, moderator and covariates. Name it once.")
    for row in body:
        if len(row.cells) > len(header.cells):
            raise table.error(row, "it has more cells than the header. Put quotes around cells with a comma.")
    rows = [row for row in body if all(row.cell(at).casefold() not in _MISSING for at in [first, *others])]
    outcomes = (
        [_measure(table, row, first, outcome) for row in rows] if from_results else table.numbers(rows, first)
    )
    numbers, values = table.numbers(rows, number), [table.numbers(rows, at) for at in others]
    visits = []
    for i, row in enumerate(rows):
        active = _ACTIVE.get(column_key(row.cell(condition)))
        if active is None:
            raise table.error(row, f'the condition is "{row.cell(condition)[:40]}". Write active or sham.')
        if not row.cell(who) or numbers[i] not in (1, 2):
            raise table.error(row, "it needs a participant, and a visit of 1 or 2. Fill them in.")
        mine = [each[i] for each in values]
        level = mine.pop(0) if moderator else None
        adjusting = dict(zip(covariates, mine, strict=True))
        visits.append(
            Visit(row.cell(who), active, int(numbers[i]), outcomes[i], moderator=level, covariates=adjusting)
        )
    warnings = [f"Line {row.line} lacks a value, and is left out." for row in body if row not in rows]
    people = [visit.participant for visit in visits]
    if alone := [name for name in people if people.count(name) == 1]:
        warnings.append(f"These participants have one visit only: {', '.join(alone)}.")
    return visits, warnings


def _measure(table: Table, row: Row, column: int, name: str) -> float:
    path = table.path.parent / row.cell(column).replace("\\", "/") / "theta.json"
    try:
        measures = read_summary(path)["measures"]
        changes = {str(key): float(value["change"]) for key, value in measures.items()}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise table.error(row, f'cannot read "{path}". Name a folder from upstate analyze theta.') from None
    for key, change in changes.items():
        if sorted(key.casefold().split(":")) == sorted(name.casefold().split(":")):
            return change
    raise table.error(row, f'"{path}" has no measure "{name}". It has: {", ".join(changes)}.')
