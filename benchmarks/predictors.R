# Rscript predictors.R KIND INPUT OUTPUT: mgcv's multinom, ziplss or gaulss on each split. For each row it
# gives the two quantities that predictors.py describes, and the fit's seconds.
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
kind <- arguments[1]
rows <- read.csv(arguments[2])
on_split <- function(part) {
  family <- switch(kind, multinomial = multinom(K = 2), hurdle = ziplss(), dispersion = gaulss())
  formulas <- list(y ~ s(x0) + s(x1), ~ s(x0) + s(x1))
  seconds <- system.time(fit <- suppressWarnings(gam(formulas, family, part)))[["elapsed"]]
  eta <- predict(fit)
  cbind(switch(kind,
    multinomial = eta,
    hurdle = cbind(eta[, 1], -expm1(-exp(eta[, 2]))),
    dispersion = cbind(eta[, 1], -2 * log(fitted(fit)[, 2]))), seconds)
}
write.table(do.call(rbind, lapply(split(rows, rows$split), on_split)), arguments[3], row.names = FALSE, col.names = FALSE)
