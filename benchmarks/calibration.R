# Rscript calibration.R QUESTION FAMILY INPUT OUTPUT: one line for each replicate in INPUT.
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[3])
smooths <- grep("^x", names(rows), value = TRUE)
fit <- function(terms, data) {
  gam(reformulate(terms, "y"), family = arguments[2], data = data, method = "REML")
}

# The mean standard error of the linear predictor, and of the terms.
widths <- function(data) {
  model <- fit(sprintf("s(%s, k = 40)", smooths), data)
  c(mean(predict(model, se.fit = TRUE)$se.fit),
    mean(predict(model, type = "terms", se.fit = TRUE)$se.fit))
}

# For x0: no effect, and no more than a linear effect.
tests <- function(data) {
  others <- sprintf("s(%s)", smooths[-1])
  c(summary(fit(c("s(x0)", others), data))$s.pv[1],
    summary(fit(c("x0", "s(x0, m = c(2, 0))", others), data))$s.pv[1])
}

answers <- do.call(rbind, parallel::mclapply(split(rows, rows$replicate), get(arguments[1])))
write.table(answers, arguments[4], row.names = FALSE, col.names = FALSE)
