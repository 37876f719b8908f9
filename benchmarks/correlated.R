# Rscript correlated.R PEER INPUT OUTPUT
suppressMessages({library(mgcv); library(lme4); library(splines)})
options(warn = -1)
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[2])

# A line for each replicate: the seconds taken, and the fitted values.
series <- function() {
  do.call(rbind, parallel::mclapply(split(rows, rows$replicate), function(data) {
    data$step <- seq_len(nrow(data))
    seconds <- system.time(model <- try(
      gamm(y ~ s(x), data = data, correlation = corAR1(form = ~ step), method = "REML"), TRUE))
    c(seconds[[1]], if (inherits(model, "try-error")) NaN * data$y else fitted(model$gam))
  }))
}

many_levels <- function() {
  system.time(lmer(y ~ ns(x0, 10) + ns(x1, 10) + ns(x2, 10) + (1 | g), rows))[[3]]
}

write.table(get(arguments[1])(), arguments[3], row.names = FALSE, col.names = FALSE, na = "nan")
