# Time coxph with a gamma frailty, warm, from formula to standard errors. Prints seconds.
library(survival)
arguments <- commandArgs(trailingOnly = TRUE)
cohort <- read.csv(arguments[1], stringsAsFactors = TRUE)
fit_once <- function(rows) {
  fit <- coxph(Surv(time, status) ~ age + gender + modmcs + resp + frailty(hospital), rows)
  sqrt(diag(fit$var))
}
invisible(fit_once(head(cohort, 2000)))
cat(min(replicate(as.integer(arguments[2]), system.time(fit_once(cohort))[["elapsed"]])))
