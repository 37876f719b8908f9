# Rscript largest_error.R FAMILY INPUT OUTPUT: default mgcv's largest standard error of a fitted
# linear predictor, and the share of the deviance that it leaves.
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
family <- switch(arguments[1], gaussian = gaussian(), binomial = binomial(), gamma = Gamma("log"))
rows <- read.csv(arguments[2], stringsAsFactors = TRUE)
smooths <- grep("^x", names(rows), value = TRUE)
k <- pmin(10, sapply(rows[smooths], function(x) length(unique(x))) - 1)
terms <- c(sprintf("s(%s, k = %d)", smooths, k), grep("^g", names(rows), value = TRUE))
model <- gam(reformulate(terms, "y"), family = family, data = rows, method = "REML")
largest <- max(predict(model, se.fit = TRUE)$se.fit)
writeLines(format(c(largest, deviance(model) / model$null.deviance), digits = 15), arguments[3])
