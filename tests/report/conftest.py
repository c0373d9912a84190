from tests.plotting.conftest import (  # noqa: F401 (fixtures)
    _close_figures,
    comparison,
    fitted,
    group,
    small_runs,
)
