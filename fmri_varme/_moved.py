"""Released module names whose content lives elsewhere. Imports and pickles that use them work."""

import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

_ROOT = "fmri_varme."
# Modules that went whole into another package, by that package.
_GATHERED = {
    ("core", "core.dantzig"): "highs selector simplex",
    ("core", "core.published"): "baselines em refit smoother sparse_var start statistic tuning",
    ("core", "core.robust"): "debiased equation instruments long_run prediction robust_var",
    ("core", "core.stats"): "edges pooling regression thresholds",
    ("analysis", "analysis.group"): "cohort",
    ("imaging", "imaging.atlases"): "atlas atlas_tables",
    ("imaging", "imaging.denoising"): "confounds events nuisance",
    ("imaging", "imaging.extraction"): "membership",
    ("imaging", "imaging.files"): "images number_tables text",
    ("imaging", "imaging.io"): "array_files orientation",
    ("plotting", "plotting.drawing"): "outline panels style",
    ("plotting", "plotting.figures"): "brain flow matrix modules",
    ("plotting", "report"): "blocks methods tables viewer",
}
# Each released module, and the modules that hold its names. `old=module.new` renames one.
MOVED = {
    f"{old}.{name}": f"{new}.{name}"
    for (old, new), names in _GATHERED.items()
    for name in names.split()
} | {
    "atomic": "io.atomic",
    "tsv": "io.tsv",
    "workflow.origin": "workflow.provenance",
    "analysis.design": "analysis.design.table",
    "core.robust_fit": "core.robust.robust_fit core.robust.constants",
    "analysis.agreement": "listed=display.listing",
    "analysis.display": "display",
    "analysis.fitting": "analysis.subject.fitting analysis.subject.inputs "
    "removed_band=core.frames.removed_band METHODS=analysis.methods.CHOICES",
    "analysis.folder": "analysis.storage.folder",
    "analysis.group": "analysis.group.testing",
    "analysis.group_result": "analysis.group.result",
    "analysis.result": "analysis.subject.result",
    "analysis.storage": "analysis.loading analysis.subject.result",
    "imaging.averaging": "imaging.extraction.region_means",
    "imaging.gaps": "imaging.io.loading",
    "imaging.denoising": "imaging.denoising.regression",
    "imaging.extraction": "imaging.extraction.region_means",
    "imaging.names": "layouts.names imaging.files.sidecars",
    "imaging.series_files": "imaging.io.loading imaging.io.readers",
    "imaging.surfaces": "imaging.atlases.surfaces layouts.hcp",
    "plotting.arrows": "plotting.drawing.marks",
    "plotting.findings": "report.findings of_subject=report.findings.opening "
    "of_comparison=report.findings.opening of_group=report.findings.opening",
    "plotting.quality": "report.quality of_subject=report.quality.describe "
    "of_comparison=report.quality.describe of_group=report.quality.describe",
    "plotting.report": "report.page",
}


def _names(module: str) -> dict[str, Any]:
    names: dict[str, Any] = {}
    for home in reversed(MOVED[module.removeprefix(_ROOT)].split()):
        old, _, new = home.rpartition("=")
        if old:
            place, _, name = new.rpartition(".")
            names[old] = getattr(import_module(_ROOT + place), name)
        else:
            names |= vars(import_module(_ROOT + home))
    return {name: value for name, value in names.items() if name[:2] != "__"}


def forward(module: str) -> Callable[[str], Any]:
    """The ``__getattr__`` of a module that has a released name, and not all of its content."""

    def find(name: str) -> Any:
        # Python also asks this about a submodule that it has yet to import.
        folders = vars(sys.modules[module]).get("__path__", ())
        if name[:2] != "__" and not any(Path(f, f"{name}.py").exists() for f in folders):
            with suppress(KeyError):
                return _names(module)[name]
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find


class Finder:
    """Makes a released module that no file provides any longer."""

    def find_spec(self, name: str, *where: Any) -> ModuleSpec | None:
        moved = name.startswith(_ROOT) and name.removeprefix(_ROOT) in MOVED
        return ModuleSpec(name, self) if moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module).update(_names(module.__name__))


sys.meta_path.append(Finder())
