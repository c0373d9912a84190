"""The name of every file that we write."""

import re

# What each file's name ends in. A prefix such as "sub-01_task-rest" may come before it.
OUTPUTS = {
    "timeseries": "run-{run}_timeseries.tsv",
    "regions": "regions.tsv",
    "edges": "edges.tsv",
    "pairs": "pairs.tsv",
    "modules": "modules.tsv",
    "matrix": "desc-{desc}_relmat.tsv",
    "matrix_sidecar": "desc-{desc}_relmat.json",
    "account": "account.txt",
    "percentiles": "percentiles.tsv",
    "counts": "counts.tsv",
    "subjects": "subjects.tsv",
    "omnibus": "omnibus.tsv",
    "region_tests": "region_tests.tsv",
    "clusters": "clusters.tsv",
    "values": "desc-{desc}_values.npy",
    "design": "design.tsv",
    "design_matrix": "desc-matrix_design.tsv",  # where design.tsv is the user's own table
    "arrays": "arrays.npz",
    "summary": "summary.json",
    "report": "report.html",
    "figure": "desc-{desc}_figure.{format}",
    "brainnet_nodes": "desc-{desc}_brainnet.node",
    "brainnet_edges": "desc-{desc}_brainnet.edge",
    "graphml": "desc-{desc}_network.graphml",
    "config": "fmri-varme.toml",
    "lock": ".lock",
    # A study's output folder, and the folders in it.
    "description": "dataset_description.json",
    "ignored": ".bidsignore",
    "dataset_readme": "README",
    "scans": "scans.tsv",
    "configs": "code",
    "groups": "group",
    "cache": ".extracted",
    "extracted": "{digest}.npz",
    # The demo.
    "demo_data": "synthetic_hcp",
    "demo_results": "results",
    "demo_comparison": "comparison",
    "readme": "README.txt",
    "planted": "planted_edges.tsv",
}


def safe_name(text: str) -> str:
    """Make `text` fit to be one part of a path, so that it cannot lead out of a folder."""
    return re.sub(r"[^\w.+-]+", "-", text).strip(".-")[:120] or "unnamed"


def output_name(kind: str, prefix: str | None = None, **fields: object) -> str:
    """Return the file name for an entry of `OUTPUTS`."""
    name = OUTPUTS[kind].format(**{key: safe_name(str(value)) for key, value in fields.items()})
    return f"{safe_name(prefix)}_{name}" if prefix else name
