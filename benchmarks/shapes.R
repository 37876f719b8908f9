# Rscript shapes.R INPUT OUTPUT: lmer's seconds with the given fixed columns, and its squared error.
suppressMessages(library(lme4))
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[1])
formula <- reformulate(c(grep("^x", names(rows), value = TRUE), "(1 | g)", "(1 | h)"), "y")
control <- lmerControl(calc.derivs = FALSE)  # its quickest
seconds <- system.time(model <- lmer(formula, rows, control = control))[["elapsed"]]
writeLines(format(c(seconds, mean((fitted(model) - rows$truth)^2)), digits = 8), arguments[2])
