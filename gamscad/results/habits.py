"""What users of statsmodels reach for."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from gamscad.elsewhere import ATTRIBUTES
from gamscad.errors import UnknownAttributeError, suggestion
from gamscad.reports import restrictions
from gamscad.reports.influence import Influence, influence
from gamscad.results.base import Fitted


class Habits(Fitted):
    """Tests of the parametric terms, and each row's influence."""

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test linear restrictions on `params` one at a time, as in statsmodels.

        Parameters
        ----------
        r_matrix : str, array or tuple
            Such as ``"a = b, c = 1"``, a matrix R for Rβ = 0, or a pair (R, q) for Rβ = q.
        cov_p : array, optional
            A covariance in place of `cov_params`.
        use_t : bool, optional
            Whether to use a t distribution. The default is that of `pvalues`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> voters = anes96.load_pandas().data
        >>> result = gamscad.gam("income ~ s(age) + educ + TVnews", voters).fit()
        >>> result.t_test("educ = 1").pvalue.round(2).item()
        0.03
        """
        return restrictions.test(self._estimate, "t_test", r_matrix, cov_p=cov_p, use_t=use_t)

    def f_test(self, r_matrix: Any, cov_p: Any = None) -> Any:
        """Test linear restrictions on `params` jointly, by F. They are written as for `t_test`.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> voters = anes96.load_pandas().data
        >>> result = gamscad.gam("income ~ s(age) + educ + TVnews", voters).fit()
        >>> round(float(result.f_test("educ = 1, TVnews = 0").pvalue), 2)
        0.05
        """
        return restrictions.test(self._estimate, "f_test", r_matrix, cov_p=cov_p)

    def wald_test(
        self, r_matrix: Any, cov_p: Any = None, *, use_f: bool | None = None, scalar: bool = True
    ) -> Any:
        """As `f_test`, but by χ² where `pvalues` come from the normal, unless ``use_f`` is given.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> voters = anes96.load_pandas().data
        >>> result = gamscad.gam("income ~ s(age) + educ + TVnews", voters).fit()
        >>> round(float(result.wald_test("educ = 1, TVnews = 0", use_f=False).statistic))
        6
        """
        options = {"cov_p": cov_p, "use_f": use_f, "scalar": scalar}
        return restrictions.test(self._estimate, "wald_test", r_matrix, **options)

    def get_influence(self, observed: bool = True) -> Influence:
        """Each row's leverage and influence, with the knots and penalties held fixed.

        Parameters
        ----------
        observed : bool
            Whether to use the observed information, which differs under a non-canonical link.

        Returns
        -------
        Influence
            With statsmodels' ``hat_matrix_diag``, ``resid_studentized``,
            ``resid_studentized_external``, ``cooks_distance``, ``dffits``, ``dfbeta``,
            ``dfbetas``, ``cov_ratio`` and ``summary_frame()``. They use the model's variance,
            whatever the `cov_type`.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> voters = anes96.load_pandas().data
        >>> result = gamscad.gam("income ~ s(age) + educ + TVnews", voters).fit()
        >>> round(float(result.get_influence().hat_matrix_diag.sum() / result.edf), 6)
        1.0
        """
        return influence(self._estimate, bool(observed))

    if not TYPE_CHECKING:  # or mypy would accept any attribute

        def __getattr__(self, name: str) -> Any:
            if name.startswith("_") or hasattr(type(self), name):
                return object.__getattribute__(self, name)  # which raises its own error again
            public = [known for known in dir(type(self)) if not known.startswith("_")]
            hint = ATTRIBUTES.get(name) or suggestion(name, public)
            raise UnknownAttributeError(f"A gamscad result has no {name!r}. {hint}")
