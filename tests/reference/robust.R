# The figures in tests/inference/test_robust_over_patients.py.
library(survival)
options(digits = 9)
errors <- function(fit) print(sqrt(diag(vcov(fit))))

errors(coxph(Surv(time, status) ~ sex, lung, robust = TRUE))
errors(coxph(Surv(tstart, tstop, status) ~ treat + age, cgd, id = id))
# survreg's coefficient for the exponential law is minus the log hazard ratio.
errors(survreg(Surv(time, status) ~ sex, lung, dist = "exponential", robust = TRUE))

# Each woman is matched with the first man of the nearest age, so men are used again.
lung$id <- seq_len(nrow(lung))
women <- lung[lung$sex == 2, ]
men <- lung[lung$sex == 1, ]
controls <- men[sapply(women$age, function(age) which.min(abs(men$age - age))), ]
pairs <- cbind(rbind(women, controls), pair = seq_len(nrow(women)))
pairs$row <- seq_len(nrow(pairs))
over <- function(units) {
  count <- length(unique(units))
  vcov(coxph(Surv(time, status) ~ sex + age, pairs, cluster = units)) * count / (count - 1)
}
print(sqrt(diag(over(pairs$pair) + over(pairs$id) - over(pairs$row))))
print(sqrt(diag(over(pairs$pair))))
