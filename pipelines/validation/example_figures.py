"""Redraw reports/figures/ from the demo's synthetic BOLD."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

import fmri_varme as fv
from fmri_varme.plotting.drawing import panels
from fmri_varme.workflow.demo_bold import DemoSubject, demo_subject

OUT = Path(__file__).resolve().parents[2] / "reports" / "figures"
DPI = 200


def overview(result: fv.ConnectivityResult, truth: DemoSubject) -> Figure:
    """The README's picture: one subject's pairs, delays and arrows, each against the truth."""
    figure, network, edges = Figure((7, 6.75)), result.network(), truth.network != 0
    true = np.sum(network.found & (edges | edges.T))
    pairs = replace(network, label=f"Finds {true} of {edges.sum()} planted pairs")
    right, count = np.sum(network.arrows & edges), network.arrows.sum()
    arrows = replace(
        network.only_arrows(), label=f"{right} of {count} arrows are right (synthetic BOLD)"
    )
    fv.plot_matrix(pairs, unthresholded=True, ax=figure.add_axes((0.07, 0.55, 0.365, 0.378)))
    draw_delays(figure.add_axes((0.63, 0.55, 0.345, 0.378)), result, truth)
    fv.plot_glass_brain(arrows, max_edges=30, ax=figure.add_axes((0.05, 0.06, 0.9, 0.345)))
    return figure


def draw_delays(ax: Axes, result: fv.ConnectivityResult, truth: DemoSubject) -> None:
    """Each region's estimated delay, against when its response was made to peak."""
    planted, found = truth.peaks - truth.peaks.mean(), result.regions["delay"]
    ax.scatter(planted, found, 6, "#25867c", linewidths=0)
    ax.axline((0, 0), slope=1, color="#999999", lw=0.5)
    panels.tidy(ax, "left", "bottom")
    panels.label_axes(ax, "Planted peak, from the mean (s)", "Estimated delay (s)")
    panels.heading(ax, "Regional delays", f"r = {np.corrcoef(planted, found)[0, 1]:.2f}", " ")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=OUT)
    folder = parser.parse_args().output
    subjects = [demo_subject(number) for number in (1, 2)]
    first, second = (
        fv.analyze(subject.runs, method="coupling", label=f"Synthetic subject {number}")
        for number, subject in enumerate(subjects, 1)
    )
    comparison = fv.compare(first, second)
    figures = {
        "overview": overview(second, subjects[1]),
        "matrix_detail": fv.plot_matrix_detail(comparison, figure=Figure()),
        "brain_grid": fv.plot_brain_grid(comparison, max_edges=None, figure=Figure()),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        path = folder / f"{name}.png"
        figure.savefig(path, dpi=DPI)
        Image.open(path).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
            path
        )  # smaller


if __name__ == "__main__":
    main()
