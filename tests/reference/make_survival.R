# Rscript make_survival.R: writes survival.json, with simulated rows and what R's survival makes of them.
library(survival)
set.seed(1)
n <- 240
rows <- data.frame(x = round(runif(n, 20, 80), 1), z = round(rnorm(n), 2), g = sample(c("a", "b", "c"), n, TRUE),
                   site = sample(c("u", "v"), n, TRUE), w = round(runif(n, 0.5, 3), 2), id = rep(1:60, 4))
life <- rexp(n, exp(0.04 * pmax(rows$x - 45, 0) + 0.4 * rows$z + 0.5 * (rows$g == "b")) / 12)
rows$start <- sample(0:4, n, TRUE) * rbinom(n, 1, 0.5)
rows$stop <- rows$start + pmin(ceiling(life), limit <- sample(2:15, n, TRUE))
rows$event <- as.integer(life <= limit)
rows$fine <- round(rows$stop + runif(n), 4)
new <- data.frame(x = c(30, 70), z = c(-1, 0.5), g = c("a", "b"), site = c("u", "v"))
# Ages at entry, from which follow-up is worked out.
rows$age <- round(runif(n, 40, 80), 1)
hinges <- "I(cbind(x, pmax(x - 40, 0), pmax(x - 60, 0)))"

numbers <- function(x) paste0("[", paste(format(as.vector(x), digits = 13, trim = TRUE), collapse = ", "), "]")
object <- function(parts) paste0("{", paste0('"', names(parts), '": ', parts, collapse = ",\n"), "}")
case <- function(formula, ties = "efron", weights = rep(1, n), times = c(1, 4.5, 9)) {
  rows$weights <- weights
  formula <- as.formula(formula)
  fit <- coxph(formula, rows, weights, ties = ties, robust = FALSE, model = TRUE)
  robust <- function(cluster) { rows$by <- cluster; coxph(formula, rows, weights, ties = ties, cluster = by) }
  curves <- summary(survfit(fit, new), times = times)
  object(sapply(list(
    coef = coef(fit), se = sqrt(diag(vcov(fit))), robust = sqrt(diag(vcov(robust(1:n)))),
    clustered = sqrt(diag(vcov(robust(rows$id)))), llf = fit$loglik[2], concordance = fit$concordance["concordance"],
    survival = curves$surv, ci_lower = curves$lower, ci_upper = curves$upper,
    zph = cox.zph(fit)$table[, 1], martingale = head(resid(fit), 12),
    deviance = head(resid(fit, "deviance"), 12), schoenfeld = sort(resid(fit, "schoenfeld")[, "z"])[1:12]
  ), numbers))
}

cases <- c(
  by_stratum = case("Surv(stop, event) ~ z * strata(site) + g"),
  difference = case("Surv((age + stop / 10) - age, event) ~ z + g + x", times = c(0.1, 0.45, 0.9) + 1e-9),
  ages = case("Surv(age + start / 10, age + stop / 10, event) ~ z + g + x", times = c(50, 60, 70) + 1e-9),
  plain = case("Surv(fine, event) ~ z + g + x"),
  efron = case("Surv(stop, event) ~ z + g + x"),
  breslow = case("Surv(stop, event) ~ z + g + x", "breslow"),
  strata = case("Surv(stop, event) ~ z + g + x + strata(site)"),
  late_entry = case("Surv(start, stop, event) ~ z + g + x"),
  weights = case("Surv(stop, event) ~ z + g + x", weights = rows$w),
  everything = case("Surv(start, stop, event) ~ z + g + x + strata(site)", weights = rows$w),
  knots = case(paste("Surv(start, stop, event) ~ z + g + strata(site) +", hinges))
)
columns <- function(table) object(sapply(table, function(x) if (is.character(x)) paste0('["', paste(x, collapse = '", "'), '"]') else numbers(x)))
writeLines(object(c(rows = columns(rows), new = columns(new), cases = object(cases))), "survival.json")
