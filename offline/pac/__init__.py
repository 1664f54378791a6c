"""Phase-amplitude coupling in a continuous recording (Tort et al. 2010)."""

from offline.pac.analysis import PacResult, analyze_pac

__all__ = ["PacResult", "analyze_pac"]
