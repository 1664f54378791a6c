"""The far end of a serial port: a pseudo-terminal, or a loopback socket for pyserial's socket:// URL."""

import os
import select
import socket
import sys
import tempfile
import time
from pathlib import Path

from drivers.remote import LOOPBACK


class SocketPort:
    def __init__(self, port: int = 0) -> None:
        self._listener: socket.socket | None = socket.create_server((LOOPBACK, port))
        self._address = self._listener.getsockname()
        self._client: socket.socket | None = None
        self.name = f"socket://{LOOPBACK}:{self._address[1]}"

    def plug(self, plugged: bool) -> None:
        if plugged:
            self._listener = self._listener or socket.create_server(self._address)
            return
        for end in (self._client, self._listener):
            if end:
                end.close()
        self._client = self._listener = None

    def read(self, wait_s: float) -> bytes:
        end = self._client or self._listener
        if end is None:
            time.sleep(wait_s)
        elif select.select([end], [], [], wait_s)[0]:
            if end is self._listener:
                self._client = end.accept()[0]
                return b""
            try:
                data = end.recv(4096)
            except ConnectionError:
                data = b""
            if not data:
                end.close()
                self._client = None
            return data
        return b""

    def runs_at(self, baud: int) -> bool:
        """A socket has no baud rate to get wrong."""
        return baud != 1200

    def close(self) -> None:
        self.plug(False)


class PtyPort:
    """Its name is a link that outlasts unplugging, like those under /dev/serial/by-id."""

    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="upstate-")
        self._link = Path(self._folder.name, "trigger-box")
        self._ends: tuple[int, ...] = ()
        self.name = str(self._link)
        self.plug(True)

    def plug(self, plugged: bool) -> None:
        if sys.platform == "win32":
            raise OSError("Windows has no ptys.")
        if plugged and not self._ends:
            self._ends = os.openpty()
            self._link.symlink_to(os.ttyname(self._ends[1]))
        elif not plugged and self._ends:
            self._link.unlink()
            for end in self._ends:
                os.close(end)
            self._ends = ()

    def read(self, wait_s: float) -> bytes:
        return os.read(self._ends[0], 4096) if select.select(self._ends[:1], [], [], wait_s)[0] else b""

    def runs_at(self, baud: int) -> bool:
        if sys.platform == "win32":
            raise OSError("Windows has no ptys.")
        import termios

        return bool(termios.tcgetattr(self._ends[1])[5] == getattr(termios, f"B{baud}"))

    def close(self) -> None:
        self.plug(False)
        self._folder.cleanup()
