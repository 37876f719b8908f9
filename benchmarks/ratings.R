# Rscript ratings.R KIND INPUT OUTPUT: mgcv's ocat, betar or bs = "fs" on each split. For each test row it
# gives the linear predictor, that without the random curves, and the log score; and the fit's seconds.
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
kind <- arguments[1]
rows <- read.csv(arguments[2], stringsAsFactors = TRUE)
on_split <- function(part) {
  train <- part[part$train == 1, ]
  test <- part[part$train == 0, ]
  smooths <- grep("^x", names(rows), value = TRUE)
  k <- sapply(smooths, function(x) min(10, length(unique(train[[x]]))))
  terms <- c(sprintf("s(%s, k = %d)", smooths, k), grep("^g", names(rows), value = TRUE))
  if (kind == "curves") {  # mgcv refuses more coefficients than rows
    most <- (nrow(train) - k[1]) %/% length(unique(train$id))
    terms <- c(terms, sprintf("s(x0, id, bs = 'fs', k = %d)", min(k[1], most)))
  }
  family <- switch(kind, ordinal = ocat(R = max(rows$y)), beta = betar(), curves = gaussian())
  seconds <- system.time(
    fit <- suppressWarnings(gam(reformulate(terms, "y"), family, train, method = "REML")))[["elapsed"]]
  eta <- predict(fit, test, se.fit = TRUE)
  population <- if (kind == "curves") predict(fit, test, exclude = "s(x0,id)") else eta$fit
  if (kind == "beta") shapes <- fit$family$getTheta(TRUE) * plogis(cbind(eta$fit, -eta$fit))
  score <- switch(kind,
    ordinal = log(predict(fit, test, type = "response")[cbind(seq_len(nrow(test)), test$y)]),
    beta = dbeta(test$y, shapes[, 1], shapes[, 2], log = TRUE),
    curves = dnorm(test$y, eta$fit, sqrt(fit$sig2 + eta$se.fit^2), log = TRUE))
  cbind(eta$fit, population, score, seconds)
}
write.table(do.call(rbind, lapply(split(rows, rows$split), on_split)), arguments[3], row.names = FALSE, col.names = FALSE)
