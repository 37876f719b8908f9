# Rscript make_mgcv.R, in this folder, writes mgcv.csv. Made with R 4.2.2 and mgcv 1.8-41.
suppressMessages(library(mgcv))
set.seed(1)
rows <- data.frame(x = round(runif(120), 4))
rows$y <- round(sin(2 * pi * rows$x) + rnorm(120, sd = 0.3), 4)

rows$cubic <- fitted(lm(y ~ splines::bs(x, knots = c(0.2, 0.5, 0.7)), data = rows))
rows$cyclic <- fitted(lm(y ~ cSplineDes(x, c(0, 0.2, 0.5, 0.7, 1)) - 1, data = rows))
smooth <- predict(gam(y ~ s(x), data = rows, method = "REML"), se.fit = TRUE)
rows$smooth <- as.numeric(smooth$fit)
rows$smooth_se <- as.numeric(smooth$se.fit)
write.csv(signif(rows, 10), "mgcv.csv", row.names = FALSE)
