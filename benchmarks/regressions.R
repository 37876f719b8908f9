# Rscript regressions.R FAMILY INPUT OUTPUT: default mgcv's held-out predictions, then its seconds a fit.
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
family <- switch(arguments[1], gaussian = gaussian(), binomial = binomial(), gamma = Gamma("log"))
rows <- read.csv(arguments[2], stringsAsFactors = TRUE)
smooths <- grep("^x", names(rows), value = TRUE)
fold <- (seq_len(nrow(rows)) - 1) %% 5

held_out <- function(number) {
  train <- rows[fold != number, ]
  k <- pmin(10, sapply(train[smooths], function(x) length(unique(x))) - 1)
  terms <- c(sprintf("s(%s, k = %d)", smooths, k), grep("^g", names(rows), value = TRUE))
  model <- gam(reformulate(terms, "y"), family = family, data = train, method = "REML")
  as.numeric(predict(model, rows[fold == number, ], type = "response"))
}

invisible(gam(y ~ s(x), data = data.frame(x = 1:20, y = sin(1:20))))  # so that loading is not timed
seconds <- system.time(predictions <- unsplit(lapply(0:4, held_out), fold))[["user.self"]]
writeLines(format(c(predictions, seconds / 5), digits = 15), arguments[3])
