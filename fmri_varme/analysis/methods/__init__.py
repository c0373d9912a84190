"""The registry of methods. To add one, subclass `Method` and list it here."""

from fmri_varme.analysis.methods.base import Method, Options
from fmri_varme.analysis.methods.coupling import Coupling
from fmri_varme.analysis.methods.published import Published
from fmri_varme.analysis.methods.robust import Robust
from fmri_varme.errors import InputError

__all__ = ["CHOICES", "COUPLING", "PUBLISHED", "REGISTRY", "ROBUST", "Method", "Options", "chosen"]

PUBLISHED, ROBUST, COUPLING = Published(), Robust(), Coupling()
# In the order of columns and figures. The first that was run is a result's default.
REGISTRY: dict[str, Method] = {method.name: method for method in (PUBLISHED, ROBUST, COUPLING)}
_SETS: dict[str, list[Method]] = {"all": list(REGISTRY.values()), "both": [PUBLISHED, ROBUST]}
CHOICES = (*_SETS, *REGISTRY)


def chosen(choice: str) -> list[Method]:
    """The methods that a user's word stands for."""
    if choice not in (choices := (*_SETS, *REGISTRY)):
        raise InputError(f"method is {choice!r}. Choose one of {choices}.")
    return _SETS.get(choice) or [REGISTRY[choice]]
