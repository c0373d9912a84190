"""Redraw reports/figures/ from the synthetic demo: python pipelines/example_figures.py"""

import tempfile
from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure

import fmri_varme as fv

OUT = Path(__file__).resolve().parents[1] / "reports" / "figures"
DPI = 200


def analyze(subject: Path, label: str) -> fv.ConnectivityResult:
    """Both of a demo subject's runs, with the default denoising."""
    runs = [
        fv.denoise(fv.extract(image), image.parent / "Movement_Regressors.txt")
        for image in sorted(subject.rglob("*.nii.gz"))
    ]
    return fv.analyze(runs, method="robust", diagnostics=False, label=label)


def overview(result: fv.ConnectivityResult) -> Figure:
    """The README's picture: one subject's matrix and module flow, above the brain."""
    figure = Figure((7, 6.75))
    edges, flow, brain = (
        replace(result.network(), label=f"{title} (synthetic data)")
        for title in ("Every edge", "Between modules", "On the brain")
    )
    fv.plot_matrix(edges, ax=figure.add_axes((0.07, 0.55, 0.365, 0.378)))
    fv.plot_flow(flow, ax=figure.add_axes((0.555, 0.49, 0.41, 0.422)))
    fv.plot_glass_brain(brain, max_edges=None, ax=figure.add_axes((0.05, 0.06, 0.9, 0.345)))
    return figure


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        subjects = fv.write_demo(folder)["subject"].unique()
        first, second = (
            analyze(Path(folder, subject), f"Synthetic subject {number}")
            for number, subject in enumerate(subjects, 1)
        )
    figures = {
        "overview": overview(second),
        "matrix_detail": fv.plot_matrix_detail(first, second, figure=Figure()),
        "brain_grid": fv.plot_brain_grid(first, second, modules=["DM", "VS"], figure=Figure()),
        "modules": fv.plot_modules(first, second, figure=Figure()),
    }
    OUT.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(OUT / f"{name}.png", dpi=DPI)


if __name__ == "__main__":
    main()
