"""The noise: outliers, uneven variance, the variance of the score, correlation and REML."""
