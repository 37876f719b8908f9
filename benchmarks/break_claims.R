# Rscript break_claims.R FAMILY INPUT OUTPUT: the p-value of segmented's davies.test, by replicate.
suppressMessages(library(segmented))
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[2])
p_values <- sapply(split(rows, rows$replicate), function(part) {
  line <- if (arguments[1] == "gaussian") lm(y ~ x, part) else glm(y ~ x, binomial, part)
  part <<- part  # davies.test looks for the data by name
  davies.test(line, ~x)$p.value
})
writeLines(format(p_values, digits = 15), arguments[3])
