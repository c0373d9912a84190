"""The regions on slices of a run's mean image."""

import numpy as np
from matplotlib.colors import ListedColormap, NoNorm
from matplotlib.figure import Figure
from numpy.typing import NDArray

from fmri_varme.imaging.mean_image import MeanImage
from fmri_varme.plotting.drawing import panels
from fmri_varme.plotting.drawing.style import CELLS, PAGE, SMALL, plain

AVERAGED, LEFT_OUT = "#00e5ff", "#ff8c1a"
_ABREAST, _ZOOM, _GREYS = 4, 3, 64
_RIM, _LOST = _GREYS, _GREYS + 1
# The greys stop short of white, so that outlines show on them.
_PALETTE = ListedColormap([*map(str, np.linspace(0, 0.7, _GREYS)), AVERAGED, LEFT_OUT])


def draw_slices(image: MeanImage, figure: Figure | None = None) -> Figure:
    """Outline each region on the slices. Left is on the left, and the front is up."""
    tiles = _painted(image)[:, ::-1]
    count, height, width = tiles.shape[:3]
    rows = -(-count // _ABREAST)
    tiles = np.concatenate([tiles, np.zeros((rows * _ABREAST - count, *tiles.shape[1:]), np.uint8)])
    mosaic = np.vstack([np.hstack(list(row)) for row in np.split(tiles, rows)])
    across, up = PAGE * np.array(mosaic.shape[1::-1]) / max(mosaic.shape[:2])
    figure = panels.sized_figure(figure, across, up)
    ax = panels.place(figure, 0, 0, across, up)
    ax.imshow(mosaic, _PALETTE, NoNorm(), **CELLS)
    ax.set_axis_off()
    look = plain(SMALL, color="white")
    for number, z in enumerate(image.heights):
        row, column = divmod(number, _ABREAST)
        name = f"z = {round(z)}".replace("-", "−")
        ax.text((column + 0.03) * width, (row + 0.95) * height, name, va="center", **look)
    ax.text(0.03 * width, 0.06 * height, "L", va="center", **look)
    ax.text(0.93 * width, 0.06 * height, "R", va="center", **look)
    return figure


def _painted(image: MeanImage) -> NDArray[np.uint8]:
    """The slices as places in `_PALETTE`, enlarged so that an outline is thinner than a voxel."""
    labels = image.labels
    shades = np.where(labels < 0, _LOST, image.grey // (256 // _GREYS)).astype(np.uint8)
    painted = shades.repeat(_ZOOM, 1).repeat(_ZOOM, 2)
    count, height, width = labels.shape
    voxels = painted.reshape(count, height, _ZOOM, width, _ZOOM).transpose(2, 4, 0, 1, 3)
    for side, shift in ((0, 1), (-1, -1)):
        voxels[side, :, (labels > 0) & (labels != np.roll(labels, shift, 1))] = _RIM
        voxels[:, side, (labels > 0) & (labels != np.roll(labels, shift, 2))] = _RIM
    return painted
