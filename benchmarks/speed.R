# Rscript speed.R FITTER K FAMILY REPEATS INPUT OUTPUT
# Writes the shortest time of a fit, and the mean squared error of its linear predictor.
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[5], colClasses = "numeric")
terms <- sprintf("s(%s, bs = 'cr', k = %s)", grep("^x", names(rows), value = TRUE), arguments[2])
formula <- reformulate(terms, "y")
fit <- function() {
  if (arguments[1] == "gam") gam(formula, family = arguments[3], data = rows, method = "REML")
  else bam(formula, family = arguments[3], data = rows, discrete = TRUE, nthreads = threads)
}
seconds <- Inf
# bam is given all cores and one in turn, as either may be the quicker.
for (threads in rep_len(c(parallel::detectCores(), 1), as.integer(arguments[4]))) {
  invisible(gc())
  start <- Sys.time()  # system.time() resolves only milliseconds
  model <- fit()
  seconds <- min(seconds, as.numeric(Sys.time() - start, units = "secs"))
}
error <- mean((model$linear.predictors - rows$truth)^2)
writeLines(format(c(seconds, error), digits = 8), arguments[6])
