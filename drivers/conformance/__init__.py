"""What every driver must do, as tests for pytest. Subclass `Conformance` and give it a fixture named `rig`."""

from drivers.conformance.rig import Rig
from drivers.conformance.suite import Conformance
from drivers.current_log import Deliveries

__all__ = ["Conformance", "Deliveries", "Rig"]
