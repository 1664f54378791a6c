"""Writing into a user's folder. An analysis replaces its own results of the same input, and nothing else."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from controller.errors import InputError
from controller.session.layout import replace_file
from offline.results import FORMAT, Outcome, read_summary

# These two fill a folder with tables, and one session.json would make that folder pass for a session.
_SUMMARIES = {"session": "summary.json", "study": "summary.json"}


class ResultFolder:
    """A hidden record in the folder lists the inputs of `analysis`, and a checksum of each file that it wrote."""

    def __init__(self, path: Path | str, analysis: str, inputs: Sequence[Path] = ()) -> None:
        self.path = Path(path)
        self._summary = _SUMMARIES.get(analysis, f"{analysis}.json")
        self._record = self.path / f".{analysis}.written.json"
        self._inputs = [_relative(one, self.path) for one in inputs]

    def check(self) -> None:
        """Refuse before the work begins, as far as the files' names are known then."""
        self._replaceable([self._summary])

    def write(self, outcome: Outcome, figure_format: str = "png") -> None:
        contents = {
            **outcome.files,
            **{f"{name}.{figure_format}": one.render(figure_format) for name, one in outcome.figures.items()},
            self._summary: f"{outcome.as_json()}\n".encode(),
        }
        earlier = self._replaceable(contents)
        checksums = {name: [_checksum(content)] for name, content in contents.items()}
        # Until the last file is written both versions are ours, so a run that is cut short can be repeated.
        both = {name: earlier.get(name, []) + checksums.get(name, []) for name in earlier | checksums}
        write_files(self.path, self._record_of(both) | contents)
        for name in earlier.keys() - contents.keys():
            (self.path / name).unlink()
        write_files(self.path, self._record_of(checksums))

    def _record_of(self, checksums: Mapping[str, list[str]]) -> dict[str, bytes]:
        record = {"format": FORMAT, "inputs": self._inputs, "sha256": checksums}
        return {self._record.name: f"{json.dumps(record, indent=2)}\n".encode()}

    def _replaceable(self, names: Iterable[str]) -> dict[str, list[str]]:
        """The earlier results that are as they were written. Refuse if any other file has one of `names`."""
        try:
            record = read_summary(self._record)
            inputs, listed = [*map(str, record["inputs"])], dict(record["sha256"])
            unchanged = {
                path.name: [checksum]
                for path in self.path.iterdir()
                if path.name in listed and (checksum := _checksum(path.read_bytes())) in listed[path.name]
            }
        except (OSError, ValueError, TypeError, KeyError):
            inputs, unchanged = self._inputs, {}
        if unchanged and inputs != self._inputs:
            raise InputError(
                f'"{self.path}" holds the results of other input ({", ".join(inputs)[:200] or "from a script"}), '
                "and they are never overwritten. Give --out another folder."
            )
        for name in names:
            if name not in unchanged and os.path.lexists(self.path / name):
                raise InputError(
                    f'"{self.path / name}" was changed, or is not from this analysis, and is never overwritten. '
                    "Move it, or give --out another folder."
                )
        return unchanged


def require_new_folder(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(
            f'"{folder}" is not an empty folder, and nothing is overwritten. Give --out a new one.'
        )
    write_files(folder, {})


def write_files(folder: Path, contents: Mapping[str, bytes]) -> None:
    """Write each file whole or not at all. With no files, this proves that the folder can be made."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in contents.items():
            replace_file(folder / name, content)
    except OSError as error:
        raise InputError(
            f'Cannot write to "{folder}": {error.strerror}. Give --out another folder.'
        ) from None


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _relative(path: Path, folder: Path) -> str:
    """As seen from `folder`, so that the two can move together."""
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another of Windows's drives
        return path.resolve().as_posix()
