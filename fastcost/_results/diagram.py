"""A paper's flow diagram."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

from . import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Where the boxes of those who remain are centred, and where those of the left out begin.
_MAIN, _SIDE = 0.2, 0.48
#: A reason wraps at this many characters, in at most so many lines.
_WIDTH, _LINES = 48, 2
#: The height of a step, where the figure is ours.
_STEP_INCHES = 0.85
_BOX = {"boxstyle": "square,pad=0.5", "facecolor": "white", "edgecolor": "black", "linewidth": 0.8}
_ARROW = {"arrowstyle": "-|>", "color": "black", "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0}


def flow(ax: "Axes | None", steps: Sequence[Sequence[str]]) -> "Axes":
    """Each step has its reason, how many it leaves out, and how many remain."""
    ax = canvas.axes(ax)
    canvas.set_height(ax, _STEP_INCHES * len(steps))
    ax.set(xlim=(0, 1), ylim=(len(steps) - 0.5, -0.5))
    ax.set_axis_off()

    def box(lines: Sequence[str], x: float, y: float, align: str) -> None:
        text = "\n".join(map(canvas.plain_text, lines))
        ax.text(x, y, text, ha=align, va="center", bbox=_BOX, fontsize=9)

    def arrow(start: tuple[float, float], end: tuple[float, float]) -> None:
        ax.annotate("", end, start, arrowprops=_ARROW, zorder=2)

    for k, (reason, left_out, remaining) in enumerate(steps):
        name = reason if k == 0 else "Analysed" if k == len(steps) - 1 else "Remaining"
        box([f"{name} (n = {remaining})"], _MAIN, k, "center")
        if k:
            lines = textwrap.wrap(reason, _WIDTH, max_lines=_LINES, placeholder="…")
            box([*lines, f"(n = {left_out})"], _SIDE, k - 0.5, "left")
            arrow((_MAIN, k - 1), (_MAIN, k - 0.17))
            arrow((_MAIN, k - 0.5), (_SIDE - 0.012, k - 0.5))
    return ax
