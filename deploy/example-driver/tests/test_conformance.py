"""The conformance suite, against a simulator of the current source."""

import socketserver
import threading
import time

import pytest
from upstate_example_driver import CurrentSource

from drivers import Stimulus
from drivers.conformance import Conformance, Deliveries, Rig


class Source(socketserver.StreamRequestHandler):
    def handle(self):
        scalp = self.server.scalp
        for line in self.rfile:
            if not self.server.plugged:
                return
            match line.decode().split():
                case ["PULSE", ua, ramp_ms, duration_ms]:
                    ma, duration_s, ramp_s = (int(number) / 1000 for number in (ua, duration_ms, ramp_ms))
                    scalp.started(
                        time.perf_counter(), Stimulus("", ("F3", "M1"), (ma, -ma), duration_s, ramp_s)
                    )
                case ["OFF", _]:
                    scalp.stopped(time.perf_counter())
            self.wfile.write(b"OK\n")


class TestCurrentSource(Conformance):
    @pytest.fixture
    def rig(self):
        with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Source) as server:
            server.scalp, server.plugged, server.daemon_threads = Deliveries(), True, True
            threading.Thread(target=server.serve_forever, args=[0.02]).start()
            yield Rig(
                CurrentSource,
                {"port": f"socket://127.0.0.1:{server.server_address[1]}", "max_delay_ms": 500},
                [
                    Stimulus("long", ("F3", "M1"), (1.0, -1.0), 2.0),
                    Stimulus("back", ("M1", "F3"), (0.5, -0.5), 0.3),
                ],
                server.scalp.current_ma,
                plug=lambda plugged: setattr(server, "plugged", plugged),
            )
            server.shutdown()
