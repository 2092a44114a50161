"""What the figures share."""

import io

from matplotlib.figure import Figure


class _Figure(Figure):
    """Made without pyplot, so it leaves the user's backend alone, and still shows in a notebook."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=80)
        return picture.getvalue()


def new_figure(title: str, width: float = 8, height: float = 5) -> Figure:
    figure = _Figure(figsize=(width, height), layout="constrained")
    figure.suptitle(title)
    return figure
