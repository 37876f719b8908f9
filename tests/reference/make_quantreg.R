# Rscript make_quantreg.R: rq's fits to Engel's data, with Hendricks and Koenker's errors.
suppressMessages(library(quantreg))
data(engel)
fits <- lapply(c(0.05, 0.25, 0.5, 0.75, 0.95), function(q) {
  table <- coef(summary(rq(foodexp ~ income, q, engel), se = "nid"))
  data.frame(q = q, intercept = table[1, 1], slope = table[2, 1], se = table[2, 2])
})
write.csv(do.call(rbind, fits), "quantreg.csv", row.names = FALSE)
