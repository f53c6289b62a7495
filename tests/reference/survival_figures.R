# Writes survival_figures.csv: what R's survival package gives where its models meet ours.
# Run from this folder: Rscript survival_figures.R PATH_TO_ist.csv
library(survival)
figures <- list()
keep <- function(figure, values) {
  labels <- if (is.null(names(values))) seq_along(values) else names(values)
  figures[[figure]] <<- data.frame(figure = figure, name = labels, value = unname(values))
}
digest <- function(x) c(unname(head(x, 8)), sum(x^2))

ist <- read.csv(commandArgs(trailingOnly = TRUE)[1])
ist$TD[ist$TD == 0] <- 0.5
cox <- coxph(Surv(TD, DIED) ~ AGE + SEX + RCONSC + frailty(HOSPNUM), ist)
keep("ist_coef", coef(cox))
keep("ist_se", sqrt(diag(cox$var)))

cancer <- na.omit(lung[c("time", "status", "age", "sex", "ph.ecog", "inst")])
cancer$entry <- ifelse(cancer$age %% 2 == 0, floor(cancer$time / 3), 0)
weibull <- survreg(Surv(time, status) ~ age + sex + ph.ecog, cancer)
cancer$risk <- -predict(weibull, type = "lp")
keep("weibull_cox_snell", digest(exp((log(cancer$time) + cancer$risk) / weibull$scale)))
keep("weibull_median", digest(predict(weibull, type = "quantile", p = 0.5)))
keep("weibull_median_se", digest(predict(weibull, type = "quantile", p = 0.5, se.fit = TRUE)$se.fit))
keep("weibull_concordance", concordance(weibull)$concordance)
robust <- survreg(Surv(time, status) ~ age + sex + ph.ecog, cancer, dist = "exponential",
                  cluster = inst)
keep("exponential_robust_se", sqrt(diag(vcov(robust)))[-1])
poisson <- glm(status - 1 ~ age + sex + ph.ecog + offset(log(time)), poisson, cancer, epsilon = 1e-12)
keep("exponential_martingale", digest(residuals(poisson, "response")))
keep("exponential_deviance", digest(residuals(poisson, "deviance")))

late <- concordance(Surv(entry, time, status) ~ age + strata(sex), cancer, reverse = TRUE)
keep("late_entry_concordance", late$concordance)
cox <- coxph(Surv(time, status) ~ age + sex + factor(pmin(ph.ecog, 2)), cancer, ties = "breslow")
for (transform in c("km", "rank", "log", "identity")) {
  keep(paste0("zph_", transform), cox.zph(cox, transform)$table[, "chisq"])
}
cox <- coxph(Surv(entry, time, status) ~ age + ph.ecog + strata(sex), cancer, ties = "breslow")
keep("zph_late_entry", cox.zph(cox, "identity")$table[, "chisq"])
test <- survdiff(Surv(time, status) ~ pmin(ph.ecog, 2) + strata(sex), cancer)
keep("log_rank", c(unname(rowSums(test$exp)), pchisq(test$chisq, 2, lower.tail = FALSE)))

write.csv(do.call(rbind, figures), "survival_figures.csv", row.names = FALSE)
