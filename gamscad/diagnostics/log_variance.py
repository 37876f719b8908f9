"""One scoring step for the log variance, on the terms that the squared residuals ask for.

Each term has a stiff curve with a normal prior. Terms enter one at a time, at the prior variance
with the greatest marginal likelihood, for as long as that likelihood rises by enough.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gamscad._typing import Floats
from gamscad.rows.gram import Gram
from gamscad.smoothing.ridge import Spectrum, against_noise
from gamscad.solvers.linalg import solve_positive, whitener
from gamscad.solvers.problem import WorkingProblem
from gamscad.splines.space import GENTLE_KNOTS

EVIDENCE = 4.0  # twice the log Bayes factor that the one term of a model needs
STIFFNESS = 0.05  # the weight of the squared curvature in the prior, beside the squared slope's


def prior_roots(problem: WorkingProblem) -> Iterator[tuple[int, Floats]]:
    """For each term, its block of the `Gram`, and columns there that share one prior variance."""
    layout = problem.layout
    variances = problem.cross.gram.diagonal[layout.parametric]
    varying = np.flatnonzero(variances > 1e-12 * variances[0] * np.append(np.inf, layout.shift**2))
    if len(varying):
        columns = np.zeros((len(variances), len(varying)))
        columns[varying, np.arange(len(varying))] = variances[varying] ** -0.5
        yield 0, columns
    for number, term_gram in enumerate(problem.grams, 1):
        curves = term_gram.orthonormal(term_gram.basis(term_gram.space.sketch(GENTLE_KNOTS)))
        if curves.size:
            # Roughness is measured along the cells, which hold about equal numbers of rows.
            values = term_gram.space.samples(curves)
            steps, cells = np.diff(values, axis=0), len(values)
            precision = cells * steps.T @ steps + values.T @ values / cells
            bends = np.diff(steps, axis=0)
            precision += STIFFNESS * cells**3 * bends.T @ bends
            precision += np.eye(len(precision)) / term_gram.weight
            yield number, curves @ whitener(precision).T


def select_terms(
    roots: dict[int, Floats], gram: Gram, rhs: Floats, noise: float, evidence: float
) -> Floats | None:
    """The posterior mean, or None if no term is needed. The constant is not penalised."""
    if not roots:
        return None
    both = np.array([gram.first_row, rhs])
    sums, products = np.hstack([both[:, gram.blocks[n]] @ root for n, root in roots.items()])
    means = sums / gram.first_row[0]
    owner = np.repeat(np.arange(len(roots)), [root.shape[1] for root in roots.values()])
    whole, score = (
        (gram.on(roots) - np.outer(sums, means)) / noise,
        (products - rhs[0] * means) / noise,
    )
    precisions, needed = np.full(len(owner), np.inf), evidence * EVIDENCE + 2 * np.log(len(roots))
    while True:
        used = np.isfinite(precisions)
        inner = whole[used][:, used] + np.diag(precisions[used])
        mean, carried = solve_positive(inner, score[used]), solve_positive(inner, whole[used])
        best = (needed, -1, 0.0)
        for term in np.unique(owner[~used]).tolist():
            own = slice(*np.searchsorted(owner, [term, term + 1]))
            with_used = whole[own, used]
            squares, axes = np.linalg.eigh(whole[own, own] - with_used @ carried[:, own])
            if squares[-1] <= 1e-9 * whole.diagonal()[own].max():
                continue
            along = (score[own] - with_used @ mean) @ axes
            lengths = np.sqrt(squares.clip(1e-12 * squares[-1]))
            spectrum = Spectrum(np.diag(lengths), along / lengths, np.ones(len(lengths)))
            ridge = spectrum.best(against_noise(1.0))
            best = max(
                best, (-spectrum.scores(against_noise(1.0)).min(), term, 1 / ridge.variances[0])
            )
        if best[1] < 0:
            break
        precisions[owner == best[1]] = best[2]
    if not used.any():
        return None
    slopes = np.zeros(len(rhs))
    for term, (number, root) in enumerate(roots.items()):
        if used[owner == term].any():
            slopes[gram.blocks[number]] = root @ mean[owner[used] == term]
    slopes[0] -= means[used] @ mean
    return slopes
