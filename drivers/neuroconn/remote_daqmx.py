"""Takes the place of the `nidaqmx` module, and forwards each call on a task or device to the simulator."""

from types import SimpleNamespace
from typing import Any

from drivers.remote import Remote, RemoteError

_PROPERTIES = {"ao_max_rate", "ao_samp_clk_supported", "samp_clk_rate", "total_samp_per_chan_generated"}


class _Proxy:
    def __init__(self, remote: Remote, handle: object, path: str = "") -> None:
        vars(self).update(_remote=remote, _handle=handle, _path=path)

    def __getattr__(self, name: str) -> Any:
        inner = _Proxy(self._remote, self._handle, name)
        return inner() if name in _PROPERTIES else inner

    def __setattr__(self, name: str, value: object) -> None:
        self._remote.call(name, self._handle, value)

    def __call__(self, *args: object, **named: object) -> Any:
        return self._remote.call(self._path, self._handle, *args, **named)


def remote_daqmx(remote: Remote) -> Any:
    return SimpleNamespace(
        Task=lambda: _Proxy(remote, remote.call("new_task")),
        system=SimpleNamespace(Device=lambda name: _Proxy(remote, name)),
        errors=SimpleNamespace(Error=RemoteError),
        constants=SimpleNamespace(
            AcquisitionType=SimpleNamespace(FINITE="FINITE"),
            RegenerationMode=SimpleNamespace(DONT_ALLOW_REGENERATION="DONT_ALLOW_REGENERATION"),
            TaskMode=SimpleNamespace(TASK_COMMIT="TASK_COMMIT"),
        ),
    )
