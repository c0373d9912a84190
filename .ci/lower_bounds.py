"""Print each dependency of pyproject.toml, pinned to its lower bound."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in [*project["dependencies"], *project["optional-dependencies"]["dask"]]:
    bound = re.fullmatch(r"([\w.\[\]-]+)[>=]=([\d.]+)(,<[\d.]+)?", requirement)
    if not bound:
        sys.exit(f"pyproject.toml: {requirement} has no lower bound. Write it as name>=version.")
    print(f"{bound[1]}=={bound[2]}")
