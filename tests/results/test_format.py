"""The keys of format 4. Once it is released, a change here needs a new format."""

import json

import pytest

import gamscad
from tests.fixtures.make_format_1 import HERE, MODELS, training_rows
from tests.fixtures.make_format_1_transforms import FUNCTIONS
from tests.support import fit, later_fits

KEYS = {
    "": "format format_version written_by checksum formula columns constants functions"
    " exp10_is_tenth_power transforms predictors response_labels terms family settings"
    " column_means coefficients converged missing_rows statistics path uncertainty"
    " history one_lines survival omissions expanded preparation shares warnings"
    " noise covariance clusters dispersion errors design_means separation zero_one_columns"
    " others survey",
    "survey": "column strata df",
    "preparation": "fills pools history",
    "shares": "expression values",
    "errors": "ar1 covariances effects unit",
    "errors.ar1": "kind time by rho later_partials estimated",
    "random": "kind group levels parts correlated curves",
    "random.curves": "expression kind zone grid curves lines roughness",
    "random.curves.grid": "breaks periodic end_slopes",
    "random.parts": "kind label names scale dropped blocks",
    "random.parts.blocks": "expression levels fields matrix",
    "uncertainty.random": "conditional loadings axes sd_limits",
    "noise": "spread clipped_rows sampling_weights uneven heavy_tails adjusted_the_fit",
    "covariance": "type df",
    "clusters": "column count on_few unseen",
    "noise.spread": "coefficients low high",
    "transforms": "call state",
    "transforms.state": "center scale centers norms knots",
    "predictors": "column kind dtype zone categories range",
    "parametric": "kind label names scale dropped blocks",
    "parametric.blocks": "expression levels fields matrix",
    "spline": "kind group covariates by levels level degree shape knots candidates edf lam grid"
    " breaks cycle_start flat centiles",
    "time_varying": "kind group covariates by levels level degree shape knots candidates edf lam"
    " grid breaks cycle_start flat centiles by_origin",
    "time_varying.covariates": "expression kind zone",
    "time_varying.grid": "breaks periodic end_slopes",
    "surface": "kind group covariates by levels level degree shape knots candidates edf lam breaks"
    " grids occupied",
    "surface.covariates": "expression kind zone",
    "surface.grids": "breaks periodic end_slopes",
    "spline.breaks": "knot degree probability se lower upper",
    "spline.covariates": "expression kind zone",
    "spline.grid": "breaks periodic end_slopes",
    "family": "name link link_power parameter parameter_is_estimated quasi width sparsity shift"
    " ties censored cause cutpoints levels amounts meaning whole ratio",
    "family.amounts": "name link link_power parameter parameter_is_estimated quasi",
    "survival": "kind levels events longest times strata log_hazards variances nodes means"
    " tolerance null_llf concordance proportional_hazards",
    "settings": "method criterion gamma random_state smooth_derivative_errors",
    "statistics": "nobs edf scale scale_is_estimated deviance null_deviance pearson_chi2 llf"
    " response_sums separated overdispersed",
    "one_lines": "smooth slope se df pvalue",
    "history": "changed criterion seconds kept",
    "path": "lam term criterion edf deviance knots chosen",
    "uncertainty": "posterior averaged p_values concurvity knot_frequencies term_covariance random"
    " knot_evidence cutpoints term_moments",
    "uncertainty.cutpoints": "mean loadings rest",
    "uncertainty.posterior": "mean root edf",
    "uncertainty.averaged": "mean edf",
}


def keys(value, where=""):
    if isinstance(value, list):
        for item in value:
            yield from keys(item, item["kind"] if where == "terms" else where)
    elif isinstance(value, dict):
        for key in (key for key in value if not key.startswith("$")):
            yield where, key
            yield from keys(
                value[key],
                f"{where}.{key}".lstrip(".").removeprefix("dispersion").removeprefix("others"),
            )


def test_the_keys_that_are_written(tmp_path):
    found = set()
    fits = [fit(formula, training_rows(family), family) for family, formula in MODELS.items()]
    for result in [*fits, *later_fits().values()]:
        result.save(tmp_path / "model.json")
        text = (tmp_path / "model.json").read_text()
        found |= set(keys(json.loads(text)))
        assert json.loads(text)["written_by"] == gamscad.__version__
        assert "_gamscad" not in text  # our aliases of the columns
    assert found == {(where, key) for where, names in KEYS.items() for key in names.split()}


SUMMARIES = json.loads((HERE / "format-1-summaries.json").read_text())  # as 0.1.0 printed them


@pytest.mark.parametrize("name", SUMMARIES)
def test_a_file_of_format_1_keeps_its_summary_and_knots(name, tmp_path):
    gamscad.load(HERE / f"format-1-{name}.json", FUNCTIONS).save(tmp_path / "again.json")
    result = gamscad.load(tmp_path / "again.json", FUNCTIONS)
    assert list(map(str, result.knots["knot"])) == SUMMARIES[name]["knots"]
    header, *tables = (table.data for table in result.summary().tables)
    old_header, *old_tables = SUMMARIES[name]["tables"]
    now, then = (
        {row[i]: row[i + 1] for row in rows for i in (0, 2)} for rows in (header, old_header)
    )
    changed = {label for label in then if label and now[label] != then[label]}
    assert changed <= {"Deviance explained:", *["AIC:", "BIC:"] * (name == "negative_binomial")}
    assert tables[:2] == old_tables[:2]


@pytest.mark.parametrize(
    ("name", "cov_type", "refit"),
    [("breaks", "nonrobust", True), ("groups", "nonrobust", False), ("quantile", "HC1", False)],
)
def test_a_file_of_format_2_says_how_it_was_fitted_and_can_be_saved_again(
    name, cov_type, refit, tmp_path
):
    old = gamscad.load(HERE / f"format-2-{name}.json")
    old.save(tmp_path / "again.json")
    again = gamscad.load(tmp_path / "again.json")
    assert (again.cov_type, "Fit it again" in " ".join(str(again.summary()).split())) == (
        cov_type,
        refit,
    )
    assert again.conf_int().equals(old.conf_int())
