"""Calls that get an error or a warning, and how a user would follow its advice.

A case is some code, and then a cure for each thing that its message suggests. A cure is what to
look for in the message, as a regular expression; a piece of the code; and what to put in its place,
in which ``{}`` stands for what was found.
"""

import io

import numpy as np
import pandas as pd
from statsmodels.genmod import families

from tests.correlated.test_autoregression import series
from tests.correlated.test_breaks_in_series import ar1, deaths, towns
from tests.correlated.test_confounding import seasonal
from tests.results.test_extremum import ROWS
from tests.support import curved

rng, row = np.random.default_rng(0), np.arange(300)
d = curved().assign(
    t=row,
    firm=row % 10,
    school=row % 60,
    k=row % 3,
    n=rng.negative_binomial(1, 0.2, 300),
    life=rng.exponential(size=300),
    dead=rng.uniform(size=300) < 0.7,
    cause=rng.integers(0, 3, 300),
    fate=rng.choice(["alive", "dead"], 300),
    grade=rng.choice(["low", "mid", "high"], 300),
    survey=1000 * rng.lognormal(size=300),
    day=pd.date_range("2020", periods=300),
    gappy=np.where(row % 9, row, np.nan),
    text=(row % 30).astype(str),
    stepped=(row > 150) + rng.normal(0, 0.1, 300),
    drifting=ar1(rng, 300, 0.7) + ar1(rng, 300, 0.9),
)
d["my firm"] = d["firm"]
town, season, tailed = towns(1.0), pd.DataFrame(deaths(50)), ROWS
waves = {"x": np.arange(2000), "y": np.sin(np.arange(2000) / 12) + rng.normal(0, 0.1, 2000)}

confounded, walk = seasonal(0.1), series([1, -1], seed=1)
probit = families.Binomial(families.links.Probit())

END = ", d"  # where the options of gam() go
COX, ORDINAL = "gam('Surv(life, dead) ~ x', d).fit()", "gam('k ~ s(x)', d, family='ordinal').fit()"
CURVE, BY = "gam('y ~ s(x)', d).fit()", "gam('y ~ s(x, by=g)', d).fit()"
GROUPS = "gam('y ~ x + (1 | firm)', d).fit()"


def model(terms, options="", fit="", response="y"):
    return f'gam("{response} ~ {terms}", d{options and ", " + options}).fit({fit})'


def term(wrong, *cures):
    """Each cure is what to look for, and the term to write."""
    return model(wrong), *((found, wrong, right) for found, right in cures)


FORMULAS = [
    term("ns(x, 4)", (r"s\(x\)", "{}"), (r"cr\(.*?\)", "{}")),
    term("rcs(x, 4)", (r"cr\(.*?\)", "{}")),
    term("cr(x, df=4)", (r"cr\(x, df=4, .*?\)", "{}")),
    term("cc(x, df=4)", (r"cc\(x, df=4, .*?\)", "{}")),
    term("pspline(x)", (r"s\(x\)", "{}")),
    term("lo(x)", (r"s\(x\)", "{}")),
    term("t2(x, z)", (r"te\(x, z\)", "{}")),
    term("ifelse(x > 0.5, 1, 0)", (r"np\.where", "{}(x > 0.5, 1, 0)")),
    term("pmax(x, z)", (r"np\.\w+", "{}(x, z)")),
    term("pmin(x, z)", (r"np\.\w+", "{}(x, z)")),
    term("sqrt(x)", (r"np\.\w+", "{}(x)")),
    term("relevel(g, 'b')", (r"C\(g, Treatment", "{}('b'))")),
    term("ordered(g)", (r"C\(.*?\)", "{}")),
    term("I(g %in% c('a'))", (r"\.isin", "g{}(['a'])")),
    term("as.numeric(k)", (r"\.astype\(float\)", "k{}")),
    term("I(k^2)", (r"k\*\*2", "I({})")),
    term("I(x - x.mean())", (r"center", "{}(x)"), ("scale", "{}(x)")),
    term("s(k, bs='cc')", (r"period=", "s(k, bs='cc', {}3)")),
    term("s(x, g, bs='sz')", (r"s\(x\) \+ s\(x, by=g\)", "{}")),
    term("s(firm, bs='gp')", (r"bs='re'", "s(firm, {})")),
    term("(s(x) | g)", (r"\(1 \+ x \| g\)", "{}"), (r"s\(x, g, .*?\)", "{}")),
    term("s(x):g", (r"s\(x, by=", "{}g)")),
    term("s(*x)", (r"s\(x, k=20\)", "{}")),
    term("s(x, z, w)", (r"s\(x, k=20\)", "{}")),
    term("te(x, x)", (r"s\(x\)", "{}")),
    term("te(x, z, k=1, lam=2)", (r"lam=0", "te(x, z, k=1, {})")),
    term("x:(1 | g)", (r"x \+ \(1 \| g\)", "{}")),
    term("x | g", (r"\(1 \| g\)", "x + {}")),
    term("offset(x, z)", (r"offset\(np\.log\(", "{}life))")),
    term("2 + x", (r"I\(2 \* x\)", "{}")),
    term("poly(x, 3000)", (r"s\(", "{}x)")),
    term("day", (r"s\(day\)", "{}")),
    term("text", (r"C\(text\)", "{}")),
    term("(1 | g) + (x | g)", (r"\(0 \+ x \| g\)", "(1 | g) + {}")),
    term("(C(text) | g)", (r"\(1 \| g:", "{}C(text))")),
    term("s(dead, g, bs='fs')", (r"\(1 \+ dead \| g\)", "{}")),
    term("s(x, degree=0, constraint='convex')", ("degree=1", "s(x, {}, constraint='convex')")),
    term(
        "s(x, minspan=9)", ("degree=1", "s(x, minspan=9, {})"), ("degree=0", "s(x, minspan=9, {})")
    ),
    term("s(x, m=2)", ("degree=1", "s(x, {})"), ("degree=0", "s(x, {})")),
    term("s(x, fx=True)", ("df=", "s(x, {}5)")),
    term("dl(x)", (r"dl\(x, lags=21", "{}, time=day)")),
    term("s(x, n_splines=5)", ("k=", "s(x, {}5)")),
    term("s(x, spline_order=3)", ("degree=", "s(x, {}3)")),
    (model("s(x, id=1)"), ("per_term=True", ', id=1)", d).fit(', ')", d).fit({}')),
    (
        model("s(x, pc=0.5)"),
        ("reference=", ', pc=0.5)", d).fit()', ')", d).fit().partial_effect("x", {}0.5)'),
    ),
    (model("x + cluster(g)"), ("clusters='g'", ' + cluster(g)", d', '", d, {}')),
    (model("x", "family='binomial'", response="n + k"), (r"cbind\(", "n + k", "{}n, k + 1)")),
    (
        model("x", response="grade", options="family='binomial'"),
        ("family='ordinal'", "grade ~ x\", d, family='binomial'", 'k ~ x", d, {}'),
    ),
    (
        model("x", "family='ordinal'", response="grade"),
        (r"C\(grade, levels=", "grade", "{}['low', 'mid', 'high'])"),
    ),
    (model("x", "family='ordinal'", response="I(k / 2)"), (r"C\(I\(k / 2\)\)", "I(k / 2)", "{}")),
    (
        model("x", "family='beta'", response="I(k / 2)"),
        ("family='quasibinomial'", "family='beta'", "{}"),
    ),
    (model("x", "family='gamma'", response="n"), ("family='tweedie'", "family='gamma'", "{}")),
    (
        model("x", "family='binomial'", response="n"),
        ("weights=", 'n ~ x", d', 'I(n / 50) ~ x", d, {}50 + 0 * d.n'),
    ),
    (
        model("s(z, degree=1, n_knots=1, constraint='concave') + s(x)"),
        ("Leave out constraint=", ", constraint='concave'", ""),
        ("or n_knots=", "n_knots=1, ", ""),
    ),
]


def option(wrong, *cures, terms="x", response="y", beside=""):
    """Each cure is what to look for, and optionally the option to write."""
    cures = [(cure, "{}") if isinstance(cure, str) else cure for cure in cures]
    code = model(terms, beside + wrong, response=response)
    return code, *((found, wrong, right) for found, right in cures)


def in_fit(wrong, found, right="{}", **more):
    return model("s(x)", fit=wrong, **more), (found, wrong, right)


AR = (r"correlation=gamscad\.AR\(", "{}'t')")
CLUSTERS = ("clusters=", "{}'school'")
OPTIONS = [
    option("family='ziP'", "family='poisson', zero_inflation='1'", response="n"),
    option("family='ziplss'", r"family='poisson', hurdle='s\(x\)'", response="n"),
    option("family='gamma'", "family='bccg'", response="life", beside="skewness='z', "),
    option("family='negbin'", "family='negative_binomial'", response="n"),
    option("family='tw'", r"family=gamscad\.Tweedie\(\)", response="n"),
    option("family='gaulss'", r"dispersion='s\(x\)'"),
    option("family='logit'", "family='binomial'", response="dead"),
    (
        model("x", "family='lognormal'", response="life"),
        (r"np\.log", "life ~ x\", d, family='lognormal'", '{}(life) ~ x", d'),
    ),
    option("var_weights='w'", (r"\bweights=", "{}'w'")),
    option("cluster='school'", CLUSTERS),
    option("groups='school'", CLUSTERS),
    (model("x", "groups='g'"), (r"\(1 \| g\)", "\", d, groups='g'", ' + {}", d')),
    (model("x", "offset='z'"), (r"offset\(", "\", d, offset='z'", ' + {}z)", d')),
    (model("x", "exposure='z'"), (r"offset\(np\.log\(", "\", d, exposure='z'", ' + {}z))", d')),
    (model("s(x)", "knots=[0.5]"), (r"s\(x, knots.*?\)", 's(x)", d, knots=[0.5]', '{}", d')),
    (model("s(x)", "select=True"), (r"fit\(", ", select=True).fit(", ").{}select=True")),
    option("correlation=gamscad.AR1(3)", (r"AR1\(", "correlation=gamscad.{}'day', by='g')")),
    option("correlation='t'", (r"gamscad\.AR\(", "correlation={}'day')")),
    option("correlation=gamscad.AR(3)", (r"AR\(", "correlation=gamscad.{}'day', by='g')")),
    option("correlation=gamscad.AR1('t', by='x')", ("or none", "correlation=gamscad.AR1('t')")),
    option("missing='raise'", "missing='drop'", terms="gappy"),
    option("weights=d.w.set_axis(row + 1)", (r"\.to_numpy\(\)", "weights=d.w{}")),
    option(
        "freq_weights='k'", (r"Use (weights=)", "{}'k'"), beside="correlation=gamscad.AR1('t'), "
    ),
    option("family=gamscad.Quantile(0.5)", "family='student_t'", terms="x + (1 | firm)"),
    option("family=gamscad.Beta(5)", "family='beta'", response="w", beside="dispersion='z', "),
    option("correlation=gamscad.AR1('t')", CLUSTERS, response="k", beside="family='ordinal', "),
    option(
        "weights='survey'",
        ("sampling_weights=", "{}'survey'"),
        response="dead",
        beside="family='binomial', ",
    ),
    option(
        "weights=d.n + 1",
        ("freq_weights=", "{}d.n + 1"),
        response="dead",
        beside="family='binomial', ",
    ),
    (
        model("x", "family='poisson', dispersion='z'", response="n"),
        (r"fit\(scale='X2'\)", "fit()", "{}"),
    ),
    (
        model("x", "family='poisson'", response="n"),
        (r"fit\(scale='X2'\)", "fit()", "{}"),
        ("family='negative_binomial'", "family='poisson'", "{}"),
    ),
    in_fit("lam=[1]", r"s\(x, lam=", "lam=1"),
    in_fit("cov_type='HC2'", "cov_type='HC3'"),
    in_fit("gamma=2, criterion='aic'", "'mgcv'", "gamma=2, criterion={}"),
    in_fit("criterion='cv'", "Leave out criterion=", "", options="clusters='school'"),
    in_fit("criterion='cv'", "Leave out criterion=", "", options="correlation=gamscad.AR1('t')"),
    *(
        (model("x", fit=wrong), (found, f").fit({wrong})", f", {right}).fit()"))
        for wrong, (found, right) in [
            ("cov_type='hac-panel'", AR),
            ("cov_type='cluster'", CLUSTERS),
            ("cov_kwds={'groups': 1}", CLUSTERS),
        ]
    ),
    (
        model("x", "sampling_weights='w'", "cov_type='nonrobust'"),
        ("use (weights=)", "sampling_weights=", "{}"),
    ),
]

BLOCKS = "d.assign(block=row // 10)"
CORRELATED = [
    *(
        (
            model("x", f"clusters={name!r}{more}", response=y),
            (r"write (.*) in the", f'", d, clusters={name!r}', ' + {}", d'),
        )
        for name, y, more in [
            ("firm", "y", ""),
            ("my firm", "y", ""),
            ("firm", "k", ", family='ordinal'"),
            ("firm", "Surv(life, dead)", ""),
        ]
    ),
    (model("x + (1 | firm)", "clusters='firm'"), ("leave out clusters=", ", clusters='firm'", "")),
    (model("x + C(school)", "clusters='school'"), ("without clusters=", ", clusters='school'", "")),
    (
        model("x + (1 | g)", "clusters='school'"),
        (r"\(1 \| school\)", "\", d, clusters='school'", ' + {}", d'),
    ),
    (
        "gam('y ~ s(x)', town).fit()",
        (r"\(1 \| x\)", "s(x)", "s(x) + {}"),
        ("clusters='x'", "town", "town, {}"),
    ),
    (
        "gam('y ~ s(x)', town, family=gamscad.Quantile(0.5)).fit()",
        (r"\. Use gam\(\.\.\., (.*)\)", "town", "town, {}"),
    ),
    (
        "gam('y ~ s(x)', town).fit(cov_type='nonrobust')",
        ("(clusters='x').*Leave out cov_type=", ").fit(cov_type='nonrobust')", ", {}).fit()"),
    ),
    (model("s(t)", response="drifting"), (r"correlation=.*?\)", END, END + ", {}")),
    (
        model("s(t)", "freq_weights=1 + (row == 0)", response="drifting"),
        ("clusters='block'", END, f", {BLOCKS}, {{}}"),
    ),
    (
        "gam('y ~ s(day) + s(day, period=365.25)', season, family='quasipoisson').fit()",
        (r"s\(day, k=.*?\)", "s(day)", "{}"),
    ),
]


def cox(terms="x", response="Surv(life, dead)", **more):
    return model(terms, response=response, **more)


SURV = r"Surv\(life, [^()]*\)"
SURVIVAL = [
    (cox(response="Surv(life, fate)"), (SURV, "Surv(life, fate)", "{}")),
    (cox(response="Surv(life, 1 + dead)"), (r"Surv\(life, .*\)", "Surv(life, 1 + dead)", "{}")),
    (
        cox(response="Surv(life, cause)"),
        (r"family=gamscad\.CompetingRisks\(censored=0\)", '", d', '", d, {}'),
        (r"Surv\(life, cause == 2\)", "Surv(life, cause)", "{}"),
        (r"Surv\(life, cause != 0\)", "Surv(life, cause)", "{}"),
    ),
    (
        cox("x + frailty(g)"),
        (r"\(1 \| g\)", "frailty(g)", "{}"),
    ),
    (cox() + ".standardize('x')", ("time=", "('x')", "('x', {}1)")),
    (cox() + ".standardize('x', time=[1, 2])", (r"standardize\(\) for each", "[1, 2]", "1")),
    (cox("tv(x, by=z)"), (r"tv\(", "tv(x, by=z)", "{}I(x * z))")),
    (model("tv(x)"), (r"s\(time, by=", "tv(x)", "s(t, by=x)")),
    (model("x", "strata='g'"), ("survey_strata=", "strata=", "{}")),
    (cox("x + strata(k > 0)"), (r"strata\(", "strata(k > 0)", "{}k, g)")),
    (cox(fit="scale='X2'"), ("cov_type='HC0'", "scale='X2'", "{}")),
    (cox(fit="cov_type='HC3'"), ("'HC0'", "'HC3'", "{}"), ("'HC1'", "'HC3'", "{}")),
    (cox(fit="criterion='cv'"), ("Leave out criterion=", "criterion='cv'", "")),
    (cox(options="family='poisson'"), ("Leave out family=", ", family='poisson'", "")),
    (cox(response="life", options="family='cox'"), (r"Surv\(", "life", "{}life, dead)")),
    *((cox(f"x + {wrong}"), (r"tv\(", wrong, "{}x)")) for wrong in ("x:life", "tt(x)")),
]


def read(header, **options):
    text = header + "\n" + d[["x", "y"]].to_csv(index=False, header=False)
    return pd.read_csv(io.StringIO(text), **options)


def ask(result, wrong, *cures):
    """Each cure is what to look for, and the question to ask."""
    return f"{result}.{wrong}", *((found, wrong, right) for found, right in cures)


TWO = "({{'x': 0.6}}, {{'x': 0.4}}"
RESULTS = [
    ask(
        "gam('I(y + noise) ~ s(x)', tailed).fit()",
        "extremum('x')",
        (r"between=\(.*?\)", "extremum('x', {})"),
    ),
    (
        "gam('y ~ s(x, k=150)', waves).fit().partial_effect('x', simultaneous=True)",
        ("simultaneous=False", "simultaneous=True", "{}"),
    ),
    ask(COX, "average_effect('x')", (r"contrast\((.*)\)", f"contrast{TWO}, {{}})")),
    ask(COX, "get_prediction().quantiles([0.5])", (r"survival\(", "{}d[:1], [1])")),
    ask(
        COX,
        "plot_diagnostics()",
        (r"proportional_hazards\(\)", "{}"),
        ("martingale_residuals", "{}"),
        ("resid_deviance", "{}"),
    ),
    ask(ORDINAL, "average_effect('x')", (r"partial_effect\((.*)\)", "partial_effect('x', {})")),
    ask(
        ORDINAL,
        "contrast(d[:1], d[1:2], 'response')",
        ("scale='ratio'", "contrast(d[:1], d[1:2], {})"),
        ("scale='response', reference=", "partial_effect('x', {}0.5)"),
    ),
    ask(
        "gam('k ~ te(x, z, k=1)', d, family='ordinal').fit()",
        "plot_partial(scale='response')",
        ("scale='link'", "plot_partial({})"),
        (r"partial_effect\((.*)\)", "partial_effect('te(x, z)', {})"),
    ),
    ask(
        GROUPS,
        "average_effect('firm')",
        (r"partial_effect\(.*?\)", "{}"),
        ("contrast", "{}({{'firm': 1}}, {{'firm': 2}})"),
    ),
    ask(
        GROUPS,
        "partial_effect('firm', reference=1)",
        ("contrast", "{}({{'firm': 1}}, {{'firm': 2}})"),
    ),
    ask(
        model("s(x, g, bs='fs', k=4)"),
        "partial_effect('s(x, g)', reference=0.5)",
        ("contrast", "{}(d[:1], d[1:2])"),
    ),
    ask(
        model("np.floor(3 * x)"),
        "average_effect('x')",
        (r"contrast\((.*)\)", f"contrast{TWO}, {{}})"),
    ),
    ask(
        model("I(x + np.floor(k)) + k:x"),
        "average_effect('k')",
        ("contrast", "{}({{'k': 1, 'x': 0}}, {{'k': 0, 'x': 0}})"),
    ),
    ask(
        model("s(x, by=z)"),
        "partial_effect('x', scale='response')",
        ("get_prediction", "{}(d)"),
        ("contrast", "{}(d[:1], d[1:2])"),
    ),
    ask(model("I(x * z)"), "partial_effect('I(x * z)')", (r"predict\(.*?\)", "{}")),
    ask(
        model("s(x, by=I(x > 0.5))"),
        "difference('s(x)', True, False)",
        ("at=", "difference('s(x)', True, False, {}[0.5])"),
    ),
    ask(
        cox("s(x, by=g) + strata(g)"),
        "difference('x', 'a', 'b')",
        ("means=False", "difference('x', 'a', 'b', {})"),
    ),
    ask(
        BY,
        "difference('x', 'a', 'b', scale='response')",
        (r"contrast\((.*?)\)", "contrast(d[:1], d[1:2], {})"),
    ),
    ask(
        CURVE,
        "predict({'x': [2]}, extrapolate='raise')",
        ("extrapolate='linear'", "predict({{'x': [2]}}, {})"),
    ),
    ask(
        CURVE, "extremum('x', between=3)", (r"between= takes", "extremum('x', between=(0.2, None))")
    ),
    (f"{CURVE}.threshold('x')", ("degree=1, n_knots=1", "s(x)", "s(x, {})")),
    (
        "gam('y ~ s(x, degree=3)', d).fit().segments('x')",
        ("degree=1", "degree=3", "{}"),
        ("degree=0", "degree=3", "{}"),
        ("average_change", "segments", "{}"),
    ),
    ask(
        model("s(t, degree=0)", response="np.log(2 + stepped)"),
        "segments('t', scale='ratio')",
        ("scale='ratio', reference=", "partial_effect('t', {}10)"),
    ),
    (
        f"{model('s(k)')}.autocorrelation()",
        (r"correlation=AR1\(", END, END + ", correlation=gamscad.AR1('t')"),
    ),
    (f"{CURVE}.survival(d, [1])", (r"Surv\(", "y ~", "{}life, dead) ~")),
    (f"{model('x', response='k')}.cutpoints", ("family='ordinal'", END, END + ", {}")),
    (
        model("x", "family=gamscad.Quantile(0.5)") + ".get_prediction().quantiles([0.9])",
        ("dispersion=", "family=gamscad.Quantile(0.5)", "{}'x'"),
    ),
    (
        f"{model('s(x)', response='drifting')}.partial_effect('x', scale='ratio')",
        ("'response'", "'ratio'", "{}"),
    ),
]

LIBRARIES = [
    ("gam('y ~ s(x)', read('x,y\\n?,0')).fit()", ("na_values=", "0')", "0', {}'?')")),
    ("gam('y ~ s(x)', read('x,y\\nm,kg')).fit()", (r"skiprows=\[1\]", "kg')", "kg', {})")),
    ("gam('y ~ s(x)', read('Rents,\\nx,y')).fit()", ("skiprows=", "x,y')", "x,y', {}1)")),
    ("gam('y ~ x', pl.from_pandas(d).lazy()).fit()", (r"\.collect\(\)", ".lazy()", ".lazy(){}")),
    ("gam('y ~ x', d.rename(columns={'x': 'x '})).fit()", (r"\.rename\(.*\)", "})", "}}){}")),
    ("gam('y ~ scale(x)', lazy(d)).fit()", (r"use (s\()", "scale(", "{}")),
    *(
        (code, (r"\.compute\(\)", "lazy(d)", "lazy(d){}"))
        for code in (
            "gam('Surv(life, dead) ~ x', lazy(d)).fit()",
            f"{COX}.survival(lazy(d), [1])",
            f"{CURVE}.contrast(lazy(d), d)",
            f"{CURVE}.get_prediction(lazy(d))",
        )
    ),
    (
        "GAMRegressor(family='ordinal').fit(d[['x']], d.k)",
        (r"GAMClassifier\(.*\)", "GAMRegressor(family='ordinal')", "{}"),
    ),
    (
        "GAMClassifier().fit(d[['x']], d.k)",
        ("family='ordinal'", "GAMClassifier(", "GAMClassifier({}"),
    ),
]

EXPLORING = [
    (f"{CURVE}.draws(lazy(d), 2)", (r"\.compute\(\)", "lazy(d)", "lazy(d){}")),
    (f"{ORDINAL}.to_sql()", ("which='linear'", "to_sql(", "to_sql({}")),
    (
        "gam('dead ~ x', d, family=probit).fit().to_sql()",
        ("which='linear'", "to_sql(", "to_sql({}"),
    ),
    (model("s(x, firm, bs='fs', k=4)") + ".to_sql()", ("random=False", "to_sql(", "to_sql({}")),
    (f"gamscad.compare({GROUPS}, groups='firm', time='t')", ("groups=", ", time='t'", "")),
    (
        "gamscad.compare(gam('y ~ x', d, clusters='school').fit(), cv=2)",
        ("groups='school'", "cv=2", "cv=2, {}"),
    ),
    (
        "gamscad.compare(gam('y ~ x', d, correlation=gamscad.AR1('t')).fit(), cv=2)",
        ("time='t'", "cv=2", "cv=2, {}"),
    ),
    (f"{BY}.predict(d.assign(g='new'))", ("unseen='average'", "'new')", "'new'), {}")),
    (model("x + I(2 * x)"), ("aliased='drop'", END, ", d, {}")),
    (
        "gam('y ~ x + u', d.assign(u=d.x.where(d.t < 2))).fit()",
        ("missing='indicate'", "2)))", "2)), {})"),
    ),
]

PREDICTORS = [
    option(
        "family='poisson'",
        ("zero_inflation='1'", "family='poisson', {}"),
        ("hurdle='1'", "family='poisson', {}"),
        response="I((k + 4) * dead)",
    ),
    (
        model("x", "family='poisson', zero_inflation='1'", response="k"),
        ("Give zero_inflation= fewer terms, or leave it out", ", zero_inflation='1'", ""),
    ),
    (
        model("s(x)", "family='multinomial'", response="g")
        + ".partial_effect('x', scale='response', reference='min')",
        ("reference=", "reference='min'", "{}0.5"),
    ),
    (
        "GAMRegressor(family='multinomial').fit(d[['x']], d.k)",
        (r"GAMClassifier\(.*\)", "GAMRegressor(family='multinomial')", "{}"),
    ),
]

LAGS = "gam('n ~ dl(x, lags=2, time=t)', d, family='quasipoisson').fit()"
SERIES = [
    (f"{LAGS}.segments('x')", ("partial_effect", "segments", "{}")),
    (f"{LAGS}.equation()", ("predict", "equation", "{}")),
    (
        f"{CURVE}.lag_effect('x', 0.1, 0.5)",
        ("partial_effect", "lag_effect('x', 0.1, 0.5)", "{}('x')"),
    ),
    (
        "gam('deaths ~ temp + s(date)', confounded, family='quasipoisson').fit()",
        (r"s\(date, df=\d+\)", "s(date)", "{}"),
    ),
    (
        "gam('noise ~ s(t)', walk, correlation=gamscad.AR('t')).fit()",
        (r"s\(t, degree=1\)", "s(t)", "{}"),
    ),
]

CASES = [
    *SERIES,
    *FORMULAS,
    *OPTIONS,
    *CORRELATED,
    *SURVIVAL,
    *RESULTS,
    *LIBRARIES,
    *EXPLORING,
    *PREDICTORS,
]
