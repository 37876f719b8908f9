# Rscript make_mixed.R: writes mixed.json, with lme4's and nlme's example data and their fits.
# The data are those of the packages lme4 (Belenky et al., 2003; Davies and Goldsmith, 1972;
# Lesnoff et al., 2004) and nlme (Pierson and Ginther, 1987).
suppressMessages({library(lme4); library(nlme); library(jsonlite)})

mixed <- function(formula, data, counts = FALSE) {
  environment(formula) <- environment()
  model <- if (counts) glmer(formula, data, binomial, weights = size) else lmer(formula, data)
  parts <- as.data.frame(VarCorr(model))
  sds <- parts[is.na(parts$var2), ]
  list(formula = deparse1(formula), coef = I(unname(fixef(model))),
       se = I(unname(sqrt(diag(as.matrix(vcov(model)))))), sd = I(sort(sds$sdcor)),
       correlation = I(parts$sdcor[!is.na(parts$var2)]), fitted = unname(fitted(model))[1:12],
       llf = as.numeric(logLik(if (isREML(model)) refitML(model) else model)))
}

series <- function(formula, data, correlation, random = NULL) {
  model <- if (is.null(random)) gls(formula, data, correlation = correlation) else
    lme(formula, data, random, correlation = correlation)
  table <- summary(model)$tTable
  list(coef = unname(table[, 1]), se = unname(table[, 2]), sigma = model$sigma,
       rho = unname(coef(model$modelStruct$corStruct, unconstrained = FALSE)))
}

cbpp$share <- cbpp$incidence / cbpp$size
ovary <- data.frame(Mare = as.character(Ovary$Mare), Time = Ovary$Time, follicles = Ovary$follicles)
ovary$visit <- ave(ovary$Time, ovary$Mare, FUN = seq_along)
gappy <- ovary[seq_len(nrow(ovary)) %% 5 != 0, ]
fits <- list(
  sleepstudy = mixed(Reaction ~ Days + (Days | Subject), sleepstudy),
  sleepstudy_apart = mixed(Reaction ~ Days + (Days || Subject), sleepstudy),
  Penicillin = mixed(diameter ~ 1 + (1 | plate) + (1 | sample), Penicillin),
  Pastes = mixed(strength ~ 1 + (1 | batch / cask), Pastes),
  cbpp = mixed(share ~ period + (1 | herd), cbpp, TRUE),
  gls = series(follicles ~ Time, ovary, corAR1(form = ~ visit | Mare)),
  gls_gaps = series(follicles ~ Time, gappy, corCAR1(form = ~ visit | Mare)),
  lme = series(follicles ~ Time, ovary, corAR1(form = ~ visit | Mare), ~ 1 | Mare)
)
data <- list(sleepstudy = sleepstudy, Penicillin = Penicillin, Pastes = Pastes, cbpp = cbpp, Ovary = ovary)
write_json(list(data = data, fits = fits), "mixed.json", dataframe = "columns", auto_unbox = TRUE, digits = 8)
