"""The plots of a fit. Each draws a table that the fit also gives."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from gamscad.errors import require_count
from gamscad.families.refusals import refuse
from gamscad.reports.autocorrelation import autocorrelation, known_series
from gamscad.reports.distributions import are_counts, rootogram, worm
from gamscad.reports.effects import Effects
from gamscad.results.effects import FittedEffects

if TYPE_CHECKING:  # matplotlib is slow to import, so the plots import it when they are drawn
    from matplotlib.figure import Figure


class FittedModel(FittedEffects):
    """Coefficients, predictions, effects and their uncertainty, with plots of them."""

    def plot_partial(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        ax: Any = None,
        deriv: int = 0,
        alpha: float = 0.05,
        simultaneous: bool = False,
        residuals: bool | None = None,
        rug: bool = True,
        knot_probabilities: bool = False,
        scale: str | None = None,
        reference: Any = None,
        slices: Any = None,
        top: int | None = None,
        changes: bool = False,
        tails: bool = False,
    ) -> Figure:
        """Plot each term's effect, with its confidence band.

        The panels also show the partial residuals, a rug of the covariate's values, and the
        selected knots as diamonds. The interval for the place of a probable break is shaded.

        Parameters
        ----------
        terms : str or list of str, optional
            The terms to draw, by default all. A term that is in an interaction is drawn with it,
            and curves by a factor include their level's mean.
        ax : Axes or array of Axes, optional
            Where to draw, with one Axes for each panel. By default a new figure is made.
        deriv, alpha, simultaneous
            As in `partial_effect`.
        residuals : bool, optional
            Whether to draw partial residuals. By default they are drawn if the training rows are in
            memory. If they are many, and far larger than the effect, their means in bins are
            drawn as circles instead. Triangles mark those that lie outside the panel.
        rug : bool
            Mark the covariate's values along the axis.
        knot_probabilities : bool
            Draw `knot_probabilities` under each smooth.
        scale, reference
            As in `partial_effect`. For several terms, ``reference`` is a dict by term. The default
            scale is ``"link"``, with two exceptions. A Cox model draws hazard ratios against a
            typical value, and an ordinal or multinomial model draws the probability of each level.
        slices : list, optional
            Draw a surface as curves at these values of its second covariate, and not as a map.
        top : int, optional
            Draw only so many terms, in the order of `GAMResults.importance`.
        changes : bool
            Shade the stretches in which a curve surely rises or falls, as in `GAMResults.changes`.
        tails : bool
            Draw the whole range of each covariate. By default, a tail is cut off if it is longer
            than the rest of the range and holds few rows, and a note says how far it goes.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> result.plot_partial().savefig("effects.png")
        """
        from gamscad.plotting import partial as plot
        from gamscad.plotting.panel import Layers

        has_rows, family = self._estimate.has_rows, self._state.family
        refuse(family, {"partial residuals": (residuals_asked := bool(residuals))})
        residuals = has_rows and not family.is_partial if residuals is None else residuals
        is_plain = scale is None and not (residuals_asked or knot_probabilities)
        probabilities = family.has_levels and not deriv and (is_plain or scale == "response")
        if scale is None:
            scale = "link" if deriv else family.plotted_scale
        layers = Layers(
            deriv,
            residuals and not deriv,
            rug and has_rows,
            knot_probabilities,
            slices,
            probabilities,
            changes,
            tails,
        )
        if top is not None:
            require_count("top", top)
        request = plot.Request(terms, reference, layers, ax, top)
        first = self._estimate.in_tables[0]
        return self._draw(Effects(first, alpha, simultaneous, scale, means=True), request)

    def _draw(self, effects: Effects, request: Any) -> Figure:
        from gamscad.plotting.partial import draw

        return draw(effects, request)

    def plot_difference(
        self, term: str, first: Any, second: Any, *, ax: Any = None, **options: Any
    ) -> Figure:
        """Plot the `difference` between two levels' curves.

        Parameters
        ----------
        term, first, second
            As in `difference`.
        ax : Axes, optional
            Where to draw. By default a new figure is made.
        **options
            The other arguments of `difference`.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> survey = anes96.load_pandas().data
        >>> result = gamscad.gam("income ~ s(age, by=C(vote))", survey).fit()
        >>> result.plot_difference("age", 1, 0).savefig("difference.png")
        """
        from gamscad.plotting.partial import draw_difference

        table = self.difference(term, first, second, **options)
        smooth = self._state.spec.smooths[self._state.find_smooths(term)[0]]
        is_ratio = options.get("scale") == "ratio"
        label = f"{first} {'/' if is_ratio else '−'} {second}"
        return draw_difference(table, smooth.covariates[0].label, label, is_ratio, ax)

    def plot_path(self, *, ax: Any = None) -> Figure:
        """Plot the criterion and the number of knots against the SCAD penalty λ.

        Parameters
        ----------
        ax : Axes or pair of Axes, optional
            Where to draw. With a single Axes, the number of knots goes on a second y axis.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> result = gamscad.gam("income ~ s(age) + educ", anes96.load_pandas().data).fit()
        >>> result.plot_path().savefig("path.png")
        """
        from gamscad.plotting import path

        return path.draw(self.path, self._state.settings.criterion_name, ax)

    def plot_diagnostics(self, *, ax: Any = None) -> Figure:
        """Plot the residuals, to check the model.

        The four panels are residuals against fitted values, a normal Q-Q plot, a scale-location
        plot, and observed against fitted values. Counts get randomised quantile residuals, and a
        rootogram as the fourth panel. With ``family="bccg"`` that is a worm plot. Yes/no outcomes
        get a calibration plot and binned residuals, and so does a multinomial model's likeliest
        level. If the rows are a time series, a fifth panel draws `autocorrelation`.

        Parameters
        ----------
        ax : array of four or five Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> result.plot_diagnostics().savefig("residuals.png")
        """
        from gamscad.plotting import diagnostics, distributions

        refuse(self._state.family, "plot_diagnostics()")
        estimate, shares = self._estimate, self._state.family.checks_shares
        table = self.diagnostics(None if shares else diagnostics.MOST_ROWS)
        rows, series = (
            estimate.training("diagnostics()", diagnostics.MOST_ROWS),
            known_series(estimate),
        )
        last = None
        if "quantile_residual" in table and are_counts(rows):
            last = partial(distributions.rootogram, table=rootogram(rows))
        elif estimate.parts and self._state.family.is_continuous:
            last = partial(distributions.worm, table=worm(table["residual"].to_numpy(), 0.05))
        lags = autocorrelation(estimate, series) if series else None
        return diagnostics.draw(table, shares, lags, last, ax)
