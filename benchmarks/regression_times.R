# Rscript regression_times.R FAMILY INPUT OUTPUT
# Default mgcv's predictions for the first fold, and then the shortest time of two fits.
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
family <- switch(arguments[1], gaussian = gaussian(), binomial = binomial(), gamma = Gamma("log"))
rows <- read.csv(arguments[2], stringsAsFactors = TRUE)
held_out <- seq_len(nrow(rows)) %% 5 == 1
train <- rows[!held_out, ]
smooths <- grep("^x", names(rows), value = TRUE)
k <- pmin(10, sapply(train[smooths], function(x) length(unique(x))) - 1)
terms <- c(sprintf("s(%s, k = %d)", smooths, k), grep("^g", names(rows), value = TRUE))
seconds <- Inf
for (attempt in 1:2) {
  start <- Sys.time()
  model <- gam(reformulate(terms, "y"), family = family, data = train, method = "REML")
  seconds <- min(seconds, as.numeric(Sys.time() - start, units = "secs"))
}
predictions <- predict(model, rows[held_out, ], type = "response")
writeLines(format(c(predictions, seconds), digits = 15), arguments[3])
