"""The Dantzig selector as a linear program for HiGHS: the reference, and the fall-back."""

from typing import Any

import highspy
import numpy as np

from fmri_varme.core.arrays import Floats


class HighsDantzig:
    """One model for a Gram matrix. Rows and tolerances change only its bounds."""

    def __init__(self, gram: Floats) -> None:
        n = self._size = len(gram)
        program: Any = highspy.HighsLp()
        # The coefficients are split into positive and negative parts.
        program.num_col_, program.num_row_ = 2 * n, n
        program.col_cost_ = np.ones(2 * n)
        program.col_lower_, program.col_upper_ = np.zeros(2 * n), np.full(2 * n, np.inf)
        program.row_lower_, program.row_upper_ = np.zeros(n), np.zeros(n)
        program.a_matrix_.start_ = np.arange(2 * n + 1) * n
        program.a_matrix_.index_ = np.tile(np.arange(n), 2 * n)
        program.a_matrix_.value_ = np.vstack([gram.T, -gram.T]).ravel()
        self._highs: Any = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("small_matrix_value", 1e-12)
        self._highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
        self._highs.setOptionValue("dual_feasibility_tolerance", 1e-9)
        self._highs.passModel(program)

    def solve(self, target: Floats, tau: float) -> Floats | None:
        """Return the solution, or None if HiGHS finds none."""
        n = self._size
        self._highs.changeRowsBounds(n, np.arange(n, dtype=np.int32), target - tau, target + tau)
        # The empty basis is dual feasible and nearer than another row's solution.
        self._highs.setBasis()
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        parts = np.asarray(self._highs.getSolution().col_value)
        return parts[:n] - parts[n:]
