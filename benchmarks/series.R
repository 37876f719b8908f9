# Rscript series.R INPUT OUTPUT: mgcv's neighbourhood cross-validation, leaving out 4 rows on each side.
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[1])
fitted_values <- do.call(rbind, parallel::mclapply(split(rows, rows$replicate), function(data) {
  n <- nrow(data)
  around <- lapply(1:n, function(i) max(1, i - 4):min(n, i + 4))
  nei <- list(k = unlist(around), m = cumsum(lengths(around)), i = 1:n, mi = 1:n)
  fitted(gam(y ~ s(x, k = 20), data = data, method = "NCV", nei = nei))
}))
write.table(fitted_values, arguments[2], row.names = FALSE, col.names = FALSE)
