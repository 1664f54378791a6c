"""Individual alpha frequency (Herring et al.): the peak of eyes-closed minus eyes-open power."""

from offline.iaf.analysis import IafResult, analyze_iaf

__all__ = ["IafResult", "analyze_iaf"]
