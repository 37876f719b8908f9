"""Limits on a model's size, checked before the memory is taken. docs/limits.md lists them."""

MOST_FORMULA_CHARACTERS = 20_000
MOST_TERMS = 1_000  # once `*`, `:` and `**` are multiplied out
MOST_PARAMETRIC_COLUMNS = 2_000
MOST_CURVES = 200  # a smooth by a factor has one for each level
MOST_CANDIDATES = 2_000  # in all smooths together
MOST_SURFACE_COLUMNS = 8_000  # in all surfaces together, as a fit takes memory with their square
MOST_BASIS_FUNCTIONS = 16_000  # in all smooths together
MOST_B_SPLINE_DEGREE = 20  # in `bs()`
MOST_FREE_KNOTS = 30  # in one smooth
MOST_RANDOM_COLUMNS = 10  # for each level of one group
MOST_CURVE_COLUMNS = 30  # for each level, in a random curve
MOST_CURVE_EFFECTS = 1_000_000  # in the random curves of all levels together
MOST_MARGIN_KNOTS = 30  # along each covariate of a surface
MOST_RESPONSE_LEVELS = 200  # of an ordinal response
MOST_UNORDERED_LEVELS = 30  # of a multinomial response, as a row costs their square
MOST_STEPS = 100  # in any loop that has a test of convergence
MOST_ORDER = 24  # of autoregressive errors
MOST_LAGS = 400  # of a distributed lag
