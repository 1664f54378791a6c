"""Saving a library. A study depends on its patterns, so nothing is ever written over."""

import json
import os
import re
from pathlib import Path

from controller.errors import InputError
from offline.stamps.library import Library
from offline.stamps.plots import library_figure
from offline.stamps.report import library_json


def free_figure_path(out: Path) -> Path:
    """Name the figure beside `out`, if both names are free."""
    if os.path.isdir(out):  # noqa: PTH112, since Path.is_dir raises on a name that is too long
        raise InputError(f'"{out}" is a folder. Give --out a file name, such as "{out / "stamps.json"}".')
    if out.suffix.lower() == ".png":
        raise InputError(f'"{out}" would be the name of the figure. Give --out a name that ends in .json.')
    figure = out.with_suffix(".png")
    for path in (out, figure):
        if os.path.lexists(path):
            raise InputError(f'"{path}" exists, and is never overwritten. Give --out another name.')
    return figure


def write_library(library: Library, out: Path | str) -> Path:
    """Write the JSON file `out` and a PNG beside it, both or neither. Return the figure's path."""
    out = Path(out)
    figure = free_figure_path(out)
    text = json.dumps(library_json(library), indent=2, allow_nan=False)
    # One line for each list of values. A JSON string holds no raw line break, so names are safe.
    text = re.sub(r"\[\n[^\[\]{}]*\n *\]", lambda found: json.dumps(json.loads(found[0])), text)
    contents = {out: f"{text}\n".encode(), figure: library_figure(library).render()}
    created = []
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        for path, content in contents.items():
            with path.open("xb") as file:
                created.append(path)
                file.write(content)
    except OSError as error:
        for path in created:
            path.unlink()
        raise InputError(
            f'Cannot write "{error.filename or out}": {error.strerror}. Give --out another place.'
        ) from None
    return figure
