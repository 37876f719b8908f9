# Rscript survival.R QUESTION INPUT OUTPUT: mgcv's cox.ph on each split. Gives its log hazards or its seconds.
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[2], stringsAsFactors = TRUE)
terms <- c(sprintf("s(%s)", grep("^x", names(rows), value = TRUE)), grep("^g", names(rows), value = TRUE))
fit <- function(train) gam(reformulate(terms, "time"), cox.ph(), train, weights = event, method = "REML")
found <- if (arguments[1] == "seconds") rep(system.time(fit(rows))[["elapsed"]], 2) else
  unlist(lapply(split(rows, rows$split), function(part) predict(fit(part[part$train == 1, ]), part[part$train == 0, ])))
writeLines(format(found, digits = 15), arguments[3])
