# Rscript peers.R PEER FAMILY INPUT OUTPUT: fit each split in INPUT and predict its test rows.
suppressMessages({library(mgcv); library(earth)})
arguments <- commandArgs(trailingOnly = TRUE)
peer <- arguments[1]
family <- arguments[2]
rows <- read.csv(arguments[3], stringsAsFactors = TRUE)
smooths <- grep("^x", names(rows), value = TRUE)
factors <- grep("^g", names(rows), value = TRUE)

fit_mgcv <- function(train) {
  n <- nrow(train)
  long <- n == 2048
  wanted <- if (peer == "mgcv_default") 10 else if (long) 432 else 40
  basis <- if (peer == "mgcv_adaptive") "ad" else if (wanted > 40) "cr" else "tp"
  distinct <- sapply(train[smooths], function(x) length(unique(x)))
  k <- pmin(wanted, distinct - 1, n %/% (2 * length(smooths)))
  terms <- c(sprintf("s(%s, k = %d, bs = '%s')", smooths, k, basis), factors)
  gam(reformulate(terms, "y"), family = family, data = train, method = "REML")
}

fit_earth <- function(train) {
  earth(reformulate(c(smooths, factors), "y"), data = train, thresh = 1e-5,
        nk = min(200, nrow(train) %/% 3),
        glm = if (family != "gaussian") list(family = family))
}

predictions <- parallel::mclapply(split(rows, rows$split), function(part) {
  train <- part[part$train == 1, ]
  model <- if (peer == "earth") fit_earth(train) else fit_mgcv(train)
  as.numeric(predict(model, part[part$train == 0, ], type = "response"))
})
writeLines(format(unlist(predictions), digits = 15), arguments[4])
