"""Split a formula into its response, parametric terms, smooths and offsets."""

from __future__ import annotations

import ast
import re
from collections import Counter
from collections.abc import Collection, Sequence, Set
from dataclasses import dataclass, replace

from gamscad.data.headers import missing_column
from gamscad.errors import FormulaError
from gamscad.formula import from_r, names
from gamscad.formula.expressions import Expression
from gamscad.formula.random import RANDOM, take_out
from gamscad.formula.syntax import expand
from gamscad.limits import MOST_FORMULA_CHARACTERS


@dataclass(frozen=True)
class SmoothCall:
    function: str
    covariates: tuple[Expression, ...]
    by: Expression | None
    options: dict[str, Expression]
    suffix: str = ""  # tells a cycle from another smooth of the same covariate
    in_follow_up: bool = False  # its covariate is the response's time, and it is named after `by`
    series: tuple[str, str | None] | None = None  # the columns of a lag's time and its series

    @property
    def inputs(self) -> list[Expression]:
        return [*self.covariates, *filter(None, [self.by])]

    @property
    def label(self) -> str:
        if self.in_follow_up and self.by:
            return f"{self.function}({self.by.label}{self.suffix})"
        inside = ", ".join(x.label for x in self.covariates) + self.suffix
        return f"{self.function}({inside})" + (f":{self.by.label}" if self.by else "")


@dataclass(frozen=True)
class Product:
    """A parametric term. With no factors it is the intercept."""

    factors: tuple[Expression, ...]
    scale: float = 1.0

    @property
    def label(self) -> str:
        return ":".join(factor.label for factor in self.factors) or "Intercept"


@dataclass(frozen=True)
class RandomCall:
    products: tuple[Product, ...]
    group: tuple[Expression, ...]
    correlated: bool = True
    covariate: Expression | None = None  # of a random curve
    options: tuple[tuple[str, Expression], ...] = ()

    @property
    def curve(self) -> SmoothCall:
        assert self.covariate is not None
        return SmoothCall(
            "s", (self.covariate,), None, dict(self.options), f", {self.group[0].label}"
        )


@dataclass(frozen=True)
class Parsed:
    text: str
    mentioned: list[str]  # the columns that it takes to read the text the same way again
    response: Expression
    products: list[Product]
    smooths: list[SmoothCall]
    offsets: list[Expression]
    random: list[RandomCall]
    strata: tuple[Expression, ...] = ()
    expanded: str | None = None  # what was parsed, if terms were added to the user's text

    def terms_of(self, columns: Set[str]) -> list[str]:
        """The labels of the terms with a factor or covariate that uses only these columns."""
        terms: list[tuple[str, Sequence[Expression]]] = [
            (p.label, p.factors) for p in self.products
        ]
        terms += [(c.label, c.inputs if c.in_follow_up else c.covariates) for c in self.smooths]
        return [label for label, inputs in terms if any(columns >= {*e.columns} for e in inputs)]

    def without(self, labels: Collection[str]) -> Parsed:
        """The text stays as it is."""
        return replace(
            self,
            products=[product for product in self.products if product.label not in labels],
            smooths=[call for call in self.smooths if call.label not in labels],
        )

    @property
    def without_time(self) -> Parsed:
        """With only what is known of a row while it is followed up."""
        smooths = [replace(c, covariates=()) if c.in_follow_up else c for c in self.smooths]
        return replace(self, smooths=smooths)

    @property
    def factors(self) -> list[Expression]:
        products = [*self.products, *(product for call in self.random for product in call.products)]
        return list(dict.fromkeys(f for product in products for f in product.factors))

    @property
    def in_random_curves(self) -> list[Expression]:
        return [call.covariate for call in self.random if call.covariate]

    @property
    def predictors(self) -> list[Expression]:
        smooth_inputs = [e for call in self.smooths for e in call.inputs]
        smooth_inputs += self.in_random_curves
        groups = [factor for call in self.random for factor in call.group]
        return list(dict.fromkeys([*self.factors, *smooth_inputs, *self.offsets, *groups]))

    @property
    def predictor_columns(self) -> list[str]:
        return list(dict.fromkeys(name for e in self.predictors for name in e.columns))

    def is_within_strata(self, expression: Expression) -> bool:
        """Whether it is constant in each stratum, so that the baseline hazards hold its effect."""
        return set(expression.columns) <= {one.columns[0] for one in self.strata}

    @property
    def expressions(self) -> list[Expression]:
        options = [option for call in self.smooths for option in call.options.values()]
        options += [option for call in self.random for _, option in call.options]
        return [self.response, *self.predictors, *options]

    @property
    def columns(self) -> list[str]:
        inputs = [self.response, *self.predictors, *self.strata]
        return list(dict.fromkeys(name for expression in inputs for name in expression.columns))


def parse(
    text: str, columns: Sequence[str], functions: Collection[str], not_in_dot: Collection[str] = ()
) -> Parsed:
    """Nothing is evaluated here. ``functions`` has the names of smooths, such as ``s``.

    A ``.`` leaves out the columns in smooths and offsets.
    """
    if not isinstance(text, str):
        raise FormulaError(
            f"The formula must be text such as 'y ~ s(x)', not {type(text).__name__}."
        )
    if len(text) > MOST_FORMULA_CHARACTERS:
        raise FormulaError(
            f"The formula has {len(text):,} characters, and the limit is "
            f"{MOST_FORMULA_CHARACTERS:,}. Use fewer terms, or '.' for all other columns."
        )
    code = from_r.translate(names.with_aliases(text, dict.fromkeys(columns)))
    parsed = _split(text, code, columns, functions, [])
    if re.search(r"(?<![\w)\]])\.(?!\w)", code):
        inputs = [
            parsed.response,
            *parsed.offsets,
            *parsed.strata,
            *parsed.in_random_curves,
            *(x for call in parsed.smooths for x in call.covariates),
        ]
        inputs += [factor for call in parsed.random for factor in call.group]
        taken = {*not_in_dot, *(name for expression in inputs for name in expression.columns)}
        parsed = _split(
            text, code, columns, functions, [name for name in columns if name not in taken]
        )
    parsed = _with_population_curves(parsed)
    if not parsed.products and not parsed.smooths:
        raise FormulaError(f"The formula {text!r} has nothing to fit. Add a term, or 1.")
    for expression in (parsed.response, *_outcomes(parsed.response), *parsed.predictors):
        _require_a_column(expression, columns)
    used = {*parsed.predictor_columns, *names.columns_in(code)}
    return replace(
        parsed, mentioned=[c for c in columns if c in used], smooths=_named_apart(parsed.smooths)
    )


def _outcomes(response: Expression) -> list[Expression]:
    """The arguments of ``Surv()`` that are not constants."""
    if not _is_call(response, "Surv"):
        return []
    call = response.tree
    assert isinstance(call, ast.Call)
    given = [*call.args, *(keyword.value for keyword in call.keywords)]
    return [Expression(ast.unparse(one)) for one in given if not isinstance(one, ast.Constant)]


def _named_apart(smooths: list[SmoothCall]) -> list[SmoothCall]:
    """A trend and a season may share a covariate; other repeats are mistakes."""
    uses = Counter(call.label for call in smooths)
    smooths = [
        replace(call, suffix=f", period={call.options['period'].label}")
        if uses[call.label] > 1 and "period" in call.options
        else call
        for call in smooths
    ]
    for label, count in Counter(call.label for call in smooths).items():
        if count > 1:
            raise FormulaError(f"{label} appears twice with different options. Keep one of them.")
    return smooths


def _require_a_column(expression: Expression, columns: Sequence[str]) -> None:
    """A caller's variable must not stand in for a column that the data lacks."""
    if expression.columns:
        return
    values = [
        name for name, called in expression.free_names().items() if not called and name != "np"
    ]
    if values or isinstance(expression.tree, ast.Attribute):
        dotted = isinstance(expression.tree, ast.Attribute)
        raise missing_column(expression.label if dotted else values[-1], columns)
    raise FormulaError(
        f"{expression.label} uses no column. Write its name without quotes, or in `backticks`."
    )


def _split(
    text: str, code: str, columns: Sequence[str], functions: Collection[str], dot: Sequence[str]
) -> Parsed:
    code, bars = take_out(code)
    left, right = expand(code, columns, dot)
    if len(left) != 1 or len(left[0][1]) != 1 or left[0][0] != 1:
        raise FormulaError(
            "The formula needs exactly one response to the left of '~'. For successes out of "
            "trials, write cbind(wins, losses)."
        )
    products, smooths, offsets, random = [], [], [], list[RandomCall]()
    strata = list[Expression]()
    for scale, factors in right:
        product = Product(tuple(map(Expression, factors)), scale)
        of_strata = [factor for factor in product.factors if _is_call(factor, "strata")]
        strata += (column for factor in of_strata for column in _strata(factor, columns))
        if len(of_strata) == len(product.factors) > 0:
            continue
        call = _special_call(product, {*functions, "offset", RANDOM})
        if call is None:
            products.append(product)
        elif product.label in (stand_ins := [f"{RANDOM}({i})" for i in range(len(bars))]):
            random += _random_calls(*bars[stand_ins.index(product.label)], columns, functions)
        elif ast.unparse(call.func) in functions:
            smooth = _smooth_call(call, product.label)
            if "bs" in smooth.options and smooth.options["bs"].code == "'re'":
                *slopes, group = smooth.covariates or [Expression("None")]
                random.append(
                    RandomCall((Product((*slopes, *filter(None, [smooth.by]))),), (group,))
                )
            elif "bs" in smooth.options and smooth.options["bs"].code == "'fs'":
                random.append(_random_curve(smooth, product.label))
            else:
                smooths.append(smooth)
        elif len(call.args) != 1 or call.keywords:
            raise FormulaError(f"{product.label} needs one argument, as in offset(np.log(time)).")
        else:
            offsets.append(Expression(ast.unparse(call.args[0])))
    response = Expression(left[0][1][0])
    if RANDOM in response.code:
        raise FormulaError("Random effects belong to the right of '~'.")
    return Parsed(
        text,
        [],
        response,
        products,
        smooths,
        offsets,
        list(dict.fromkeys(random)),
        tuple(dict.fromkeys(strata)),
    )


def _is_call(expression: Expression, function: str) -> bool:
    return isinstance(expression.tree, ast.Call) and ast.unparse(expression.tree.func) == function


def _strata(factor: Expression, columns: Sequence[str]) -> list[Expression]:
    call = factor.tree
    assert isinstance(call, ast.Call)
    arguments = [Expression(ast.unparse(argument)) for argument in call.args]
    for argument in arguments:
        _require_a_column(argument, columns)
    if call.keywords or not arguments or not all(one.is_column for one in arguments):
        raise FormulaError(
            f"{factor.label} takes the names of columns, as in strata(site, sex). Add anything "
            "that is computed to the data as a column."
        )
    return arguments


def _random_calls(
    left: str, bar: str, right: str, columns: Sequence[str], functions: Collection[str]
) -> list[RandomCall]:
    """One for each group, as ``a/b`` has two."""
    groups, effects = expand(f"{right} ~ {left}", columns, [])
    products = tuple(Product(tuple(map(Expression, factors)), scale) for scale, factors in effects)
    special = any(_special_call(product, {*functions, "offset"}) for product in products)
    if special or not products or not groups or not all(factors for _, factors in groups):
        raise FormulaError(
            f"({names.as_written(left + bar + right)}) needs parametric terms before the bar and a "
            "group after it, as in (1 + x | g). For a curve in each level, write "
            "s(x, g, bs='fs')."
        )
    return [
        RandomCall(products, tuple(map(Expression, factors)), bar == "|") for _, factors in groups
    ]


def _random_curve(smooth: SmoothCall, written: str) -> RandomCall:
    options = {name: value for name, value in smooth.options.items() if name != "bs"}
    if (
        smooth.function != "s"
        or len(smooth.covariates) != 2
        or smooth.by
        or set(options) - {"k", "period"}
    ):
        raise FormulaError(
            f"{written} must be s(x, g, bs='fs'): a covariate, then a group, and no other options "
            "than k= and period=. Its smoothness is estimated."
        )
    x, group = smooth.covariates
    return RandomCall((), (group,), covariate=x, options=tuple(options.items()))


def _with_population_curves(parsed: Parsed) -> Parsed:
    """Random curves have a mean of 0. If no other term uses their covariate, s(x) is their mean."""
    smooths = list(parsed.smooths)
    for call in (call for call in parsed.random if call.covariate):
        fixed = replace(parsed, smooths=smooths, random=[], offsets=[]).predictor_columns
        if set(call.curve.covariates[0].columns).isdisjoint(fixed):
            period = {name: value for name, value in call.options if name == "period"}
            smooths.append(replace(call.curve, options=period, suffix=""))
    return replace(parsed, smooths=smooths)


def _special_call(product: Product, special: Collection[str]) -> ast.Call | None:
    """The call, if this term is ``s(...)`` or ``offset(...)``; neither may be part of another."""
    trees = [factor.tree for factor in product.factors]
    calls = [
        node
        for tree in trees
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") in special
    ]
    if calls and (calls != trees[:1] or len(trees) > 1 or product.scale != 1):
        if RANDOM in product.label:
            raise FormulaError("Random effects must stand alone as terms, as in y ~ x + (1 | g).")
        raise FormulaError(
            f"In {product.label}, s(), te() and offset() must stand alone as terms. "
            "For a curve that depends on another column, write s(x, by=column)."
        )
    return calls[0] if calls else None


def _smooth_call(call: ast.Call, written: str) -> SmoothCall:
    if any(isinstance(argument, ast.Starred) for argument in call.args):
        raise FormulaError(f"{written} must name its covariates, as in s(x, k=20).")
    options: dict[str, Expression] = {}
    for keyword in call.keywords:
        name = keyword.arg or "**"
        if name in options:
            raise FormulaError(f"{written} gives {name}= twice. Keep one.")
        options[name] = Expression(ast.unparse(keyword.value))
    by = options.pop("by", None)
    if by is not None and by.code == "None":
        by = None
    return SmoothCall(
        ast.unparse(call.func), tuple(Expression(ast.unparse(x)) for x in call.args), by, options
    )
