# Rscript surfaces.R PEER INPUT OUTPUT: fit each split in INPUT and predict its test rows.
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[2])
formulas <- list(te = y ~ te(x0, x1), te10 = y ~ te(x0, x1, k = 10), tp = y ~ s(x0, x1))

answers <- if (arguments[1] == "seconds") {
  formula <- y ~ te(x0, x1, k = 10) + s(x2) + s(x3) + s(x4)
  min(replicate(2, system.time(bam(formula, data = rows, discrete = TRUE))[[3]]))
} else {
  unlist(parallel::mclapply(split(rows, rows$split), function(part) {
    model <- try(gam(formulas[[arguments[1]]], data = part[part$train == 1, ], method = "REML"), TRUE)
    test <- part[part$train == 0, ]
    # A basis that the rows cannot carry has an infinite error.
    if (inherits(model, "try-error")) rep(Inf, nrow(test)) else predict(model, test)
  }))
}
writeLines(format(answers, digits = 15), arguments[3])
