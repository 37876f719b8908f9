"""A model and its rows, as the arrays and sums that the fit starts from."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from gamscad import limits
from gamscad._cached import cached_property
from gamscad._typing import Floats, Total
from gamscad.correlation.elimination import Covariance
from gamscad.correlation.structure import Structure
from gamscad.correlation.survey import Strata
from gamscad.data.sample import InMemory, Partitions, Sample
from gamscad.errors import DataError, FormulaError, InputError
from gamscad.families.base import Family
from gamscad.options import FitOptions
from gamscad.rows.passes import Source
from gamscad.rows.threads import MANY_ROWS, in_threads, total_in_threads
from gamscad.splines.design_rows import Layout, Rows
from gamscad.splines.space import Space
from gamscad.splines.spline_space import as_spline
from gamscad.terms.base import Budget, CovariateSummary
from gamscad.terms.random import RandomTerm
from gamscad.terms.spec import ModelSpec
from gamscad.terms.summary import DataSummary

CACHED_VALUES = 10_000_000  # of the parametric columns; more are rebuilt for each pass
CURVE_PRIOR_SD = 10.0  # in logits or logs, where a curve could otherwise run off to infinity


class RowSpec(Protocol):
    @property
    def parametric_names(self) -> list[str]: ...

    def rows(self, sample: Sample, family: Family) -> Iterator[Rows]: ...


@dataclass(frozen=True)
class RowSource:
    spec: RowSpec
    family: Family
    partitions: Partitions

    @cached_property
    def cached(self) -> list[Rows] | None:
        if not isinstance(self.partitions, InMemory):
            return None
        sample = self.partitions.sample
        size = len(sample.columns) * len(self.spec.parametric_names)
        return list(self.spec.rows(sample, self.family)) if size <= CACHED_VALUES else None

    def total(self, summarise: Callable[[Iterable[Rows]], Total]) -> Total:
        if self.cached is not None:
            return total_in_threads(summarise, self.cached)
        return self.partitions.total(partial(_over_chunks, self.spec, self.family, summarise))


def _over_chunks(
    spec: RowSpec, family: Family, summarise: Callable[[Iterable[Rows]], Total], sample: Sample
) -> Total:
    return summarise(spec.rows(sample, family))


@dataclass(frozen=True)
class FitInput:
    source: Source
    family: Family
    layout: Layout
    nobs: float
    # Means are weighted by the prior weights and the frequencies.
    weight: float
    mean_response: float
    mean_offset: float
    only_zeros_and_ones: bool
    equal_weights: bool
    is_sampled: bool
    structure: Structure = field(default_factory=lambda: Structure(Covariance()))
    spread_is_given: bool = False  # by a model of the dispersion
    clusters: int = 0  # how many
    strata: Strata | None = None  # of a survey
    lags: int | None = None  # of a HAC covariance
    # These are for a model with several linear predictors.
    levels: Floats | None = None  # at which they start
    pilot: FitInput | None = None  # of the first alone, if the fit must start near that
    is_doubted: bool = False  # its scores vary more than its family says

    @property
    def has_design(self) -> bool:
        """Whether its errors come from its clusters, or from a survey's design."""
        return bool(self.clusters or self.strata)


def fit_input(
    spec: ModelSpec,
    family: Family,
    partitions: Partitions,
    summary: DataSummary,
    options: FitOptions,
) -> FitInput:
    width, nobs = len(spec.parametric_names), summary.nobs
    if nobs <= width + sum(2 - term.centred for term in spec.smooths):
        raise DataError(
            f"There are {nobs:g} {'events' if family.is_partial else 'usable rows'}, too few "
            f"for {width} parametric columns and "
            f"{len(spec.smooths)} smooths. Use more rows or fewer terms."
        )
    family = replace(family, quasi=family.has_unit_scale and options.scale not in (None, 1))
    spaces = _spaces(spec, family, partitions, nobs, options)
    check_size(spaces, spec.random)
    source = RowSource(spec, family, partitions)
    sums = source.total(partial(_sums, width))
    mean, square, offset, graded, *shift = sums[1:] / sums[0]
    layout = Layout(np.array(shift), spaces, spec.later_levels)
    family = family.starting_from(mean, square - mean**2, sums[0] / nobs)
    if not np.isfinite(family.starting_level(mean)):
        raise DataError(
            f"The mean of {spec.formula.response.label} is {mean:g}, "
            f"which the {family.link.name} link cannot reach. Use another link."
        )
    return FitInput(
        source,
        family,
        layout,
        nobs,
        sums[0],
        mean,
        offset,
        family.is_categorical or not graded,
        summary.prior_weights[0] == summary.prior_weights[1],
        summary.is_sampled,
    )


def check_size(spaces: list[Space], random: Sequence[RandomTerm] = ()) -> None:
    """Every level of a ``by=`` factor counts."""
    counts = {
        "candidate knots": (sum(space.candidate_count for space in spaces), limits.MOST_CANDIDATES),
        "coefficients of surfaces": (
            sum(space.size for space in spaces if not as_spline(space)),
            limits.MOST_SURFACE_COLUMNS,
        ),
        "basis functions": (sum(space.size for space in spaces), limits.MOST_BASIS_FUNCTIONS),
        "coefficients of random curves": (
            sum(term.size for term in random if term.curves),
            limits.MOST_CURVE_EFFECTS,
        ),
    }
    for name, (count, most) in counts.items():
        if count > most:
            raise FormulaError(
                f"The smooths have {count:,} {name} in all, and the limit is {most:,}. Lower k=, "
                "or use fewer levels or smooths."
            )


def _sums(width: int, chunks: Iterable[Rows]) -> Floats:
    """Weighted sums of 1, y, y², the offset, "y is not 0 or 1", and the parametric columns."""
    sums = np.zeros(5 + width)
    for rows in chunks:
        weights, graded = rows.weights * rows.frequencies, rows.y * (1 - rows.y) != 0
        columns: list[Any] = [1, rows.y, rows.y**2, rows.inputs.offset, graded]
        sums[:5] += [np.sum(weights * column) for column in columns]
        sums[5:] += (rows.inputs.parametric * weights[:, None]).sum(axis=0)
    return sums


def _summarise_covariates(spec: ModelSpec, sample: Sample) -> np.ndarray:
    """An array of objects, so that two of them add term by term."""
    value_of, many = spec.evaluator(sample.columns), len(sample.columns) > MANY_ROWS
    for use in (use for term in spec.smooths for use in term.uses if many):
        value_of(use.expression)  # so that the user's functions are called in this thread alone
    counts = sample.frequencies if sample.in_candidates is None else sample.in_candidates
    summaries = (in_threads if many else map)(
        lambda term: term.summarise(value_of, counts), spec.smooths
    )
    return np.array(list(summaries), object)


def _spaces(
    spec: ModelSpec, family: Family, partitions: Partitions, nobs: float, options: FitOptions
) -> list[Space]:
    summaries: Iterable[CovariateSummary] = partitions.total(partial(_summarise_covariates, spec))
    residual_share = 1 - len(spec.parametric_names) / nobs
    row_share, spaces = 0.9 * residual_share / max(len(spec.formula.smooths), 1), []
    given = sum(term.given_candidates or 0 for term in spec.smooths)
    for term, summary in zip(spec.smooths, summaries, strict=True):
        lam = options.lam if term.options.lam is None else term.options.lam
        if not term.has_knots and options.method == "lqa":
            raise InputError(f"The surface {term.group} needs the default method, not 'lqa'.")
        if not term.has_knots and lam:
            lam = None
        departs = (
            term.is_departure
            and lam != 0
            and options.method != "lqa"
            and term.options.n_knots is None
        )
        if term.options.n_knots is not None:
            if options.method == "lqa":
                raise InputError(f"n_knots= in {term.group} needs the default method, not 'lqa'.")
            lam = None
        budget = Budget(options.method == "lqa" or lam == 0, len(spec.smooths), row_share, given)
        term.check_ranges(summary)
        space, prior = term.space(summary, budget), 0.0
        if family.can_separate and lam != 0:
            prior = summary.by_squares / summary.sketches[0].rows / CURVE_PRIOR_SD**2
        spaces.append(
            replace(space, centred=term.centred, is_departure=departs, lam=lam, size_prior=prior)
        )
    return spaces
