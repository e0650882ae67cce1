"""The legend of the experiments' figures."""

from collections.abc import Iterable

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure


def labelled(*sources: Axes) -> list[Artist]:
    """What these axes have drawn with a label, each label once."""
    handles = [handle for axes in sources for handle in axes.get_legend_handles_labels()[0]]
    return list({handle.get_label(): handle for handle in handles}.values())


def legend_above(owner: Axes | Figure, handles: Iterable[Artist], columns: int = 5) -> None:
    owner.legend(
        handles=list(handles),
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncol=columns,
        frameon=False,
        fontsize=9,
    )
