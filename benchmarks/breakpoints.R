# Rscript breakpoints.R PEER INPUT OUTPUT: a line for each replicate in INPUT, with the number of
# breaks, the mean squared error, and the mean widths of the 95% intervals of breaks and slopes.
suppressMessages({library(segmented); library(strucchange)})
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[2])

kinks <- function(data) {
  fits <- list(lm(y ~ x, data))
  for (count in 1:3) {
    fit <- tryCatch(
      suppressWarnings(segmented(fits[[1]], ~x, npsi = count, control = seg.control(seed = 1))),
      error = function(e) NULL)
    if (inherits(fit, "segmented")) fits <- c(fits, list(fit))
  }
  best <- fits[[which.min(sapply(fits, BIC))]]
  error <- mean((fitted(best) - data$truth)^2)
  if (is.null(best$psi)) return(c(0, error, NaN, NaN))
  places <- confint(best)
  slopes <- slope(best)$x
  c(nrow(best$psi), error, mean(places[, 3] - places[, 2]), mean(slopes[, 5] - slopes[, 4]))
}

jumps <- function(data) {
  data <- data[order(data$x), ]
  best <- breakpoints(y ~ 1, data = data, h = 5, breaks = 5)
  c(sum(!is.na(best$breakpoints)), mean((fitted(best) - data$truth)^2), NaN, NaN)
}

answer <- if (arguments[1] == "segmented") kinks else jumps
answers <- t(sapply(split(rows, rows$replicate), function(data) {
  capture.output(found <- answer(data))
  found
}))
write.table(answers, arguments[3], row.names = FALSE, col.names = FALSE, na = "nan")
