"""Which column of a hypnogram table holds what."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from controller.errors import InputError
from offline.hypnogram.stages import parse_stage
from offline.tables import Row, Table, column_key, parse_number

_ROLES = {
    "stage": r"(sleep_?)?(stages?|stadium|stade|state)(_code|_name)?|hypno(gram)?|score|scoring|code",
    "event": r"description|annotations?|events?|label|trial_type|value",
    "onset": r"onset|start|begin|(start_?|onset_|elapsed_)?time|t|from|seconds|sec",
    "duration": r"duration|dur|length",
    "end": r"end|stop|offset|(end|stop)_?time|to",
    "epoch": r"epochs?(_(number|no|nr|index))?|page",
}
_UNITS_S = {"s": 1, "sec": 1, "secs": 1, "seconds": 1, "ms": 1e-3, "min": 60, "minutes": 60, "h": 3600}
_CLOCK = re.compile(r"([0-9]{1,2}):([0-5][0-9]):([0-5][0-9](?:[.,][0-9]{1,9})?)")


@dataclass(frozen=True)
class Columns:
    """Times are in seconds. With neither onsets nor durations, each row is an epoch."""

    title: str
    stages: list[str | int]
    onsets_s: list[float] | None
    durations_s: list[float] | None
    epochs: list[float] | None
    ignored: list[str]


def read_columns(table: Table) -> Columns:
    rows = _turn_upright(list(table.rows))
    first = next((i for i, row in enumerate(rows) if _is_data(row, rows)), None)
    if first is None:
        raise InputError(
            f'The hypnogram "{table.path}" holds no sleep stages. Give one stage a line (W, N1, N2, N3, R), '
            "or the columns onset_s, duration_s and stage."
        )
    # Below a clear header, a row with a bad cell is an error and not one more title.
    first = next((i + 1 for i, row in enumerate(rows[:first]) if _is_header(row)), first)
    titles, rows = (
        rows[:first],
        _join_names([row for row in rows[first:] if not row.is_comment]),
    )
    # A title such as "Hypnogram" is no header for a table of several columns.
    has_header = titles and len(titles[-1].cells) >= min(2, len(rows[0].cells))
    roles, units = _named_roles(titles[-1]) if has_header else ({}, {})
    if not {"stage", "event"} & set(roles):
        roles["stage"] = _stage_column(rows, set(roles.values()))
    column = roles.get("stage", roles.get("event", 0))
    if len(roles) == 1:
        roles |= _unnamed_roles(table, rows, column)

    ignored = []
    if "stage" not in roles and {"duration", "end"} & set(roles):
        # A list of annotations also has lights, arousals and the like.
        ignored = sorted({row.cell(column) for row in rows if parse_stage(row.cell(column)) is None})
        rows = [row for row in rows if row.cell(column) not in ignored]
    times = {
        role: _seconds(table, rows, roles[role], units.get(role, 1))
        for role in ("onset", "duration", "end")
        if role in roles
    }
    if "end" in times:
        onsets_s = times.setdefault("onset", [0.0, *times["end"]][:-1])
        times.setdefault("duration", [b - a for a, b in zip(onsets_s, times["end"], strict=True)])
    if rows and "onset" in roles and ":" in rows[0].cell(roles["onset"]) and times["onset"][0] != 0:
        raise table.error(
            rows[0],
            f'"{rows[0].cell(roles["onset"])}" may be a time of day. Give onsets in seconds from the '
            "start of the recording.",
        )
    return Columns(
        "\n".join(", ".join(row.cells) for row in titles),
        [_stage(table, row, column) for row in rows],
        times.get("onset"),
        times.get("duration"),
        table.numbers(rows, roles["epoch"]) if "epoch" in roles and "onset" not in times else None,
        ignored,
    )


def _turn_upright(rows: list[Row]) -> list[Row]:
    """MATLAB writes a vector of stages as one long line."""
    known = [[parse_stage(cell) is not None for cell in row.cells] for row in rows[-2:]]
    if rows and len(known[-1]) > 4 and all(known[-1]) and (len(rows) == 1 or not any(known[0])):
        return rows[:-1] + [Row(rows[-1].line, (cell,)) for cell in rows[-1].cells]
    return rows


def _is_header(row: Row) -> bool:
    roles = _named_roles(row)[0]
    return "stage" in roles and len(roles) > 1 and not row.is_comment


def _is_data(row: Row, rows: Sequence[Row]) -> bool:
    if row.is_comment:
        return False
    if len(row.cells) == 1:
        # A mistyped first stage must not pass for a title, which would shift every epoch.
        return parse_stage(row.cells[0]) is not None or bool(re.fullmatch(r"[NnSs]\d", row.cells[0]))
    starts_with_time = parse_number(row.cells[0]) is not None or _CLOCK.fullmatch(row.cells[0])
    if starts_with_time or isinstance(parse_stage(row.cells[0]), str):
        return True
    # "Scorer, 2" above a list of codes is a title: data rows have their numbers where the last row has.
    return _numeric(row) == _numeric(rows[-1]) and any(parse_stage(cell) is not None for cell in row.cells)


def _numeric(row: Row) -> list[bool]:
    return [parse_number(cell) is not None for cell in row.cells]


def _join_names(rows: list[Row]) -> list[Row]:
    """Where blanks separate the columns, "Sleep stage 2" has come apart."""

    def join(row: Row) -> Row:
        for i, cell in enumerate(row.cells):
            if cell.casefold() in ("sleep", "stage", "movement") and parse_stage(" ".join(row.cells[i:])):
                return Row(row.line, (*row.cells[:i], " ".join(row.cells[i:])))
        return row

    return [join(row) for row in rows]


def _named_roles(header: Row) -> tuple[dict[str, int], dict[str, float]]:
    roles: dict[str, int] = {}
    units: dict[str, float] = {}
    for column, key in enumerate(map(column_key, header.cells)):
        name, _, unit = key.rpartition("_")
        key = name.removesuffix("_in") if name and unit in _UNITS_S else key.removesuffix("_hh_mm_ss")
        role = next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, key)), None)
        if role and role not in roles:
            roles[role], units[role] = column, _UNITS_S.get(unit, 1)
    return roles, units


def _stage_column(rows: list[Row], taken: set[int]) -> int:
    """The column with the most stage names, else the last one."""
    free = [column for column in range(len(rows[0].cells)) if column not in taken] or [len(rows[0].cells)]
    return max(reversed(free), key=lambda c: sum(isinstance(parse_stage(r.cell(c)), str) for r in rows[:200]))


def _unnamed_roles(table: Table, rows: list[Row], stage: int) -> dict[str, int]:
    others = [column for column in range(len(rows[0].cells)) if column != stage]
    if not others:
        return {}
    if len(others) <= 2:
        times = [_seconds(table, rows, column, 1) for column in others]
        starts = times[0]
        if len(others) == 1 and all(b - a == 1 for a, b in pairwise(starts)):
            return {"epoch": others[0]}
        if len(others) == 1 and all(b > a for a, b in pairwise(starts)):
            return {"onset": others[0]}
        following = list(zip(starts, times[-1], starts[1:], strict=False))
        ends_fit = all(a < end <= b + 0.01 for a, end, b in following) and times[-1][-1] > starts[-1]
        if len(others) == 2 and ends_fit:
            return {"onset": others[0], "end": others[1]}
        if len(others) == 2 and all(a < b and a + length <= b + 0.01 for a, length, b in following):
            return {"onset": others[0], "duration": others[1]}
    raise table.error(
        rows[0], "nothing tells what the columns mean. Add a header line such as onset_s,duration_s,stage."
    )


def _seconds(table: Table, rows: list[Row], column: int, unit_s: float) -> list[float]:
    clocks = [_CLOCK.fullmatch(row.cell(column)) for row in rows]
    if not (rows and all(clocks)):
        return [value * unit_s for value in table.numbers(rows, column)]
    return [3600 * int(c[1]) + 60 * int(c[2]) + float(c[3].replace(",", ".")) for c in clocks if c]


def _stage(table: Table, row: Row, column: int) -> str | int:
    stage = parse_stage(row.cell(column))
    if stage is None:
        raise table.error(
            row, f'"{row.cell(column)[:40]}" is no sleep stage. Write W, N1, N2, N3, R, or ? for unscored.'
        )
    return stage
