# Rscript noise.R PEER LEVEL INPUT OUTPUT: fit each split in INPUT and predict its test rows.
suppressMessages({library(mgcv); library(quantreg)})
options(warn = -1)
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[3])
smooths <- grep("^x", names(rows), value = TRUE)
terms <- function(k) sprintf("s(%s, k = %d)", smooths, k)

student <- function(train, test) {
  predict(gam(reformulate(terms(10), "y"), family = scat(), data = train), test)
}

# The log density of each test row.
location_scale <- function(train, test) {
  formulas <- list(reformulate(terms(20), "y"), reformulate(terms(10)))
  fitted <- predict(gam(formulas, family = gaulss(), data = train), test, type = "response")
  dnorm(test$y, fitted[, 1], 1 / fitted[, 2], log = TRUE)
}

# rqss cannot extrapolate. Its lambda is the one with the least Schwarz criterion.
quantile_curve <- function(train, test) {
  test$x0 <- pmin(pmax(test$x0, min(train$x0)), max(train$x0))
  fits <- lapply(diff(range(train$x0)) * 10^seq(-3, 1, 0.25), function(lambda) {
    eval(bquote(rqss(y ~ qss(x0, lambda = .(lambda)), as.numeric(arguments[2]), train)))
  })
  predict(fits[[which.min(sapply(fits, AIC, k = -1))]], test["x0"])
}

answers <- parallel::mclapply(split(rows, rows$split), function(part) {
  as.numeric(get(arguments[1])(part[part$train == 1, ], part[part$train == 0, ]))
})
writeLines(format(unlist(answers), digits = 15), arguments[4])
