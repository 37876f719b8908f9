"""What users bring from R, statsmodels and pyGAM: what each name means there, and our way to do it.

Without these, a user would be offered the nearest spelling, which often means something else.
"""

from __future__ import annotations

_AR = (
    "For errors that are correlated in time, use gam(..., correlation=gamscad.AR('time', by='g'))."
)
_CLUSTERS = "Name the column in gam(..., clusters='g')."
_CHOSEN = "Leave it out, and the smoothness is chosen for you."

SMOOTH_OPTIONS = {
    "m": "is the order of the derivative that mgcv penalises. Here knots are selected, so leave it "
    "out. For straight pieces or steps, write degree=1 or degree=0.",
    "fx": "turns off mgcv's penalty. Write df=, for a natural spline.",
    "sp": f"is mgcv's smoothing parameter, which has no counterpart here. {_CHOSEN}",
    "id": "makes mgcv's smooths share a smoothing parameter. Leave it out: here all smooths share "
    "one λ, unless you fit with per_term=True.",
    "pc": "makes mgcv's smooth pass through zero at a point. Leave it out, and give that point as "
    "reference= in partial_effect() or plot_partial().",
    "xt": "passes extra information to one of mgcv's bases. Leave it out.",
    "n_splines": "is the size of a basis in pyGAM. For the number of candidate knots, write k=.",
    "spline_order": "is the degree in pyGAM. Write degree=.",
}

KEYWORDS = {
    "var_weights": "is statsmodels' name for precision weights. Write weights=.",
    "offset": "is part of the formula here. Add offset(column) to it.",
    "exposure": "is part of the formula here. Add offset(np.log(column)) to it.",
    "strata": "names a survey's strata in R. Write survey_strata=. For a Cox model's baseline "
    "hazards, add strata(g) to the formula.",
    "cluster": f"gives clustered errors in R's coxph. {_CLUSTERS}",
    "groups": f"names the groups in statsmodels. {_CLUSTERS} For a random intercept, add (1 | g) "
    "to the formula.",
    "knots": "belongs to each smooth here, as in s(x, knots=[0.3, 0.6]).",
    "sp": f"holds mgcv's smoothing parameters, which have no counterpart here. {_CHOSEN}",
    "alpha": f"weights statsmodels' penalties, which have no counterpart here. {_CHOSEN}",
}

VALUES = {
    "family": {
        "zip": "is mgcv's zero-inflated Poisson. Use family='poisson', zero_inflation='1'.",
        "ziplss": "is mgcv's hurdle model for counts. Use family='poisson', hurdle='s(x)'.",
        "gaulss": "is mgcv's model of the mean and the spread. Leave it out, and give the terms of "
        "the spread in dispersion='s(x)'.",
        "tw": "is mgcv's Tweedie with an estimated power. Use family=gamscad.Tweedie().",
        "negbin": "is mgcv's negative binomial. Use family='negative_binomial'.",
        "lognormal": "is a normal model of the log. Leave it out, and write the response as "
        "np.log(y).",
        **dict.fromkeys(("logit", "logistic"), "is a link. Use family='binomial', which has it."),
    },
    "cov_type": {
        **dict.fromkeys(
            ("hac-panel", "hac-groupsum"),
            f"is statsmodels' covariance for several series, which gamscad lacks. {_AR}",
        ),
        **dict.fromkeys(
            ("cluster", "cluster-crv3", "cluster-jk"),
            f"is one of statsmodels' covariances for clusters. {_CLUSTERS} That alone gives "
            "jackknife errors, and with cov_type='HC1' those of statsmodels' 'cluster'.",
        ),
        "hc2": "is a sandwich of statsmodels that gamscad lacks. Use cov_type='HC3', which "
        "corrects more for leverage.",
    },
    "method": dict.fromkeys(
        ("reml", "ml", "gcv.cp"), f"is one of mgcv's ways to choose the smoothness. {_CHOSEN}"
    ),
}

_DEVIANCE = "Compare fits with gamscad.compare(), or test a term with anova()."
ATTRIBUTES = {
    **dict.fromkeys(
        ("compare_f_test", "compare_lr_test", "compare_lm_test", "score_test"), _DEVIANCE
    ),
    **dict.fromkeys(
        ("wald_test_terms", "test_significance", "fvalue", "f_pvalue", "llr", "llr_pvalue"),
        "anova() tests each term.",
    ),
    **dict.fromkeys(
        ("rsquared_adj", "prsquared", "pseudo_rsquared"),
        "rsquared is the share of the deviance that is explained, and aic allows for the edf.",
    ),
    **dict.fromkeys(
        ("get_robustcov_results", "HC0_se", "HC1_se", "HC2_se", "HC3_se", "cov_HC0", "cov_HC3"),
        "Choose the covariance in fit(cov_type=), and read bse.",
    ),
    **dict.fromkeys(
        ("get_hat_matrix_diag", "hat_matrix_diag", "outlier_test"), "get_influence() has that."
    ),
    **dict.fromkeys(
        ("plot_partial_residuals", "plot_added_variable", "plot_ceres_residuals"),
        "plot_partial() draws each term with its partial residuals.",
    ),
    **dict.fromkeys(("df_model", "hat_matrix_trace"), "edf counts the whole model's parameters."),
    **dict.fromkeys(("ssr", "ess", "centered_tss", "llnull"), "See deviance and null_deviance."),
    **dict.fromkeys(("mse_resid", "sigma"), "scale is the residual variance."),
    **dict.fromkeys(("resid_response", "resid_working", "resid_anscombe", "wresid"), "See resid."),
    **dict.fromkeys(("gcv", "cv"), "gamscad.compare(cv=5) cross-validates."),
    **dict.fromkeys(("mu", "fitted"), "fittedvalues has the fitted means."),
    **dict.fromkeys(("coef", "coef_", "fe_params"), "params has the coefficients."),
    **dict.fromkeys(("bic_llf", "bic_deviance", "info_criteria"), "See aic and bic."),
    "normalized_cov_params": "cov_params() has the covariance.",
    "get_margeff": "average_effect() gives a column's average marginal effect.",
    "t_test_pairwise": "contrast() or t_test() compares two levels.",
    "partial_values": "partial_effect() gives a term's values and their errors.",
    "summary2": "summary() has the tables, and summary().tables lists them.",
    "get_distribution": "get_prediction().quantiles() gives the distribution of new rows.",
    "cov_re": "variance_components has the random effects' spread.",
    "pred_table": "calibration() compares the outcomes with their probabilities.",
    "remove_data": "save() writes the model without its rows.",
    "use_t": "summary() shows whether the tests are t or z.",
}
