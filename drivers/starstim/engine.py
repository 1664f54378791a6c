"""MatNIC inside MATLAB. Values pass as arguments and nothing is evaluated, so no text can become code."""

import io
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from drivers.stimulator import DeviceError


def engine_installed() -> bool:
    """Look without importing, which would load MATLAB's libraries. Any folder named matlab is a package."""
    folders = getattr(find_spec("matlab"), "submodule_search_locations", None)
    return bool(folders and PathFinder.find_spec("engine", folders))


class Matlab:
    def __init__(self, matnic_path: str | None) -> None:
        import matlab.engine

        self._double = matlab.double
        self._engine = matlab.engine.start_matlab()
        if matnic_path:
            self._engine.addpath(str(Path(matnic_path).expanduser().resolve()), nargout=0)
        self._engine.addpath(str(Path(__file__).parent), nargout=0)

    def call(self, name: str, *args: Any) -> tuple[float, Any]:
        """Return MatNIC's `ret`, and the status or impedances where the call gives them."""
        # A Python int would arrive as int64, and a list as a cell array.
        values = [
            arg if isinstance(arg, str) else self._double(arg) if isinstance(arg, list) else float(arg)
            for arg in args
        ]
        try:
            ret, value = self._engine.upstate_matnic(name, *values, nargout=2, stdout=io.StringIO())
        except Exception as error:  # the engine's errors share no base class
            cause = " ".join(str(error).split())[:300]
            raise DeviceError(f"MATLAB failed in {name}: {cause} Check MatNIC's release.") from None
        return ret, value if isinstance(value, str) else np.asarray(value, float).ravel().tolist()

    def close(self) -> None:
        self._engine.quit()
