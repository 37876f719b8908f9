# Rscript make_series.R > series.json: autoregressive errors by REML, and natural splines.
suppressMessages({library(nlme); library(splines); library(jsonlite)})
lake <- data.frame(year = 1875:1972, level = as.numeric(LakeHuron))
closely <- glsControl(tolerance = 1e-10, msTol = 1e-12, msMaxIter = 500)
orders <- lapply(2:3, function(p) {
  fit <- gls(level ~ year, lake, correlation = corARMA(form = ~year, p = p), control = closely)
  list(ar = unname(coef(fit$modelStruct$corStruct, unconstrained = FALSE)),
       params = unname(coef(fit)), bse = unname(sqrt(diag(vcov(fit)))))
})
at <- data.frame(speed = c(2, 7.5, 15, 24, 30))
natural <- lapply(c(1, 2, 5), function(df) {
  found <- predict(lm(dist ~ ns(speed, df = df), cars), at, se.fit = TRUE)
  list(df = df, mean = unname(found$fit), se = unname(found$se.fit))
})
cat(toJSON(list(orders = orders, natural = natural), digits = 10, auto_unbox = TRUE), "\n")
