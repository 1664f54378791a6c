"""One look for every plot. Figures are made without pyplot, so no window or global state is involved."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

INK, SOFT, LINE = "#1b2440", "#5b657d", "#d5dae6"
BLUE, PALE, ORANGE, GREEN, RED = "#2f5fd0", "#dfe8fb", "#e08a1e", "#5bb39a", "#c8372d"

STYLE: dict[Any, Any] = {
    "font.size": 8.5,
    "text.color": INK,
    "text.parse_math": False,
    "axes.edgecolor": LINE,
    "axes.labelcolor": SOFT,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": LINE,
    "grid.linewidth": 0.6,
    "xtick.color": LINE,
    "ytick.color": LINE,
    "xtick.labelcolor": SOFT,
    "ytick.labelcolor": SOFT,
    "svg.hashsalt": "upstate",  # the same night gives the same page
}
_METADATA_LEFT_OUT = {"png": ["Software"], "svg": ["Date", "Creator"], "pdf": ["CreationDate"]}


@dataclass(frozen=True)
class Drawing:
    draw: Callable[[Figure], None]
    width_in: float
    height_in: float

    def render(self, kind: str = "png") -> bytes:
        """`kind` is png, svg or pdf."""
        with matplotlib.style.context(["default", STYLE]):
            figure = Figure(figsize=(self.width_in, self.height_in), layout="constrained")
            self.draw(figure)
            image = io.BytesIO()
            figure.savefig(image, format=kind, dpi=100, metadata=dict.fromkeys(_METADATA_LEFT_OUT[kind]))
        return image.getvalue()


def svg(draw: Callable[[Figure], None], width_in: float = 3.4, height_in: float = 3.0) -> bytes:
    """A plot for a page."""
    return Drawing(draw, width_in, height_in).render("svg")
