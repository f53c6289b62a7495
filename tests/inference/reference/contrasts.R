# Writes contrasts.csv: contrasts of coxph fits, from model.matrix and vcov.
# Run from this folder: Rscript contrasts.R
library(survival)
library(splines)
d <- na.omit(lung[c("time", "status", "age", "sex", "ph.ecog", "inst")])
d$ecog <- pmin(d$ph.ecog, 2)
tight <- coxph.control(eps = 1e-11, iter.max = 50)
rows <- list()
keep <- function(name, fit, gap, offset = 0) {
  se <- sqrt(diag(gap %*% vcov(fit) %*% t(gap)))
  rows[[name]] <<- data.frame(name = name, coef = drop(gap %*% coef(fit)) + offset, se = se)
}
# The fit's own rows go beneath the new ones, so that every factor has all its levels.
design <- function(fit, new) {
  all <- fit$rows[c(rep(1, nrow(new)), seq_len(nrow(fit$rows))), ]
  all[seq_len(nrow(new)), names(new)] <- new
  model.matrix(fit, data = all)[seq_len(nrow(new)), , drop = FALSE]
}
gap <- function(fit, new, ...) design(fit, new) - design(fit, transform(new, ...))
cox <- function(formula, rows = d) c_rows(coxph(formula, rows, control = tight), rows)
c_rows <- function(fit, rows) { fit$rows <- rows; fit }
wald <- function(name, fit, which) {
  b <- coef(fit)[which]
  p <- pchisq(drop(b %*% solve(vcov(fit)[which, which], b)), length(b), lower.tail = FALSE)
  rows[[name]] <<- data.frame(name = name, coef = p, se = NA)
}

fit <- cox(Surv(time, status) ~ ns(age, 3) * factor(sex) + ecog)
keep("spline", fit, gap(fit, data.frame(age = 75, sex = 1:2), age = 55))
keep("modified by a spline", fit, gap(fit, data.frame(sex = 2, age = c(50, 70)), sex = 1))
wald("spline interaction", fit, grep(":", names(coef(fit))))
fit <- cox(Surv(time, status) ~ log(age) + I(age^2) + poly(ecog, 2))
keep("transforms", fit, gap(fit, data.frame(age = 75, ecog = 2), age = 55, ecog = 0))
fit <- cox(Surv(time, status) ~ factor(sex) * factor(ecog) + age)
keep("subgroups", fit, gap(fit, data.frame(sex = 2, ecog = 0:2), sex = 1))
wald("subgroups interaction", fit, grep(":", names(coef(fit))))
fit <- cox(Surv(time, status) ~ age * strata(sex) + ecog)
keep("strata", fit, gap(fit, data.frame(age = 75, sex = 1:2), age = 55))
fit <- cox(Surv(time, status) ~ age + ecog + offset(age / 100))
keep("offset", fit, gap(fit, data.frame(age = 75), age = 55), 0.2)
fit <- cox(Surv(time, status) ~ cut(age, c(0, 60, 70, 100)) + sex)
keep("context", fit, gap(fit, data.frame(age = 75), age = 65))
fit <- c_rows(coxph(Surv(time, status) ~ bs(age, 4) + sex, d, cluster = inst, control = tight), d)
keep("robust", fit, gap(fit, data.frame(age = 75), age = 55))
split <- survSplit(Surv(time, status) ~ ., d, cut = 200, episode = "period")
fit <- cox(Surv(tstart, time, status) ~ age:strata(period) + sex, split)
keep("cuts", fit, gap(fit, data.frame(age = 75, period = 1:2), age = 55))
fit <- coxph(Surv(time, status) ~ age + tt(age) + sex, d, tt = function(x, t, ...) x * log(t),
             control = tight)
keep("log time", fit, 20 * cbind(1, log(c(30, 365)), 0))

write.csv(do.call(rbind, rows), "contrasts.csv", row.names = FALSE)
