# Writes product_limit.csv: cumulative incidences as a product over the event times.
# Run it in this folder. mgus2's times are whole months, and are also rounded up to whole years.
library(survival)
d <- mgus2
d$t <- ifelse(d$pstat == 1, d$ptime, d$futime)
d$cause <- factor(ifelse(d$pstat == 1, 1, 2 * d$death), 0:2)
d$male <- as.numeric(d$sex == "M")

figures <- function(name, curve, times, errors = NULL) {
  at <- findInterval(times, curve$time)
  states <- matrix(curve$pstate, ncol = 3)[at, ]
  data.frame(
    figure = name, state = rep(0:2, each = length(times)), time = times, value = c(states),
    se = if (is.null(errors)) NA else c(errors[at, ])
  )
}
years <- survfit(Surv(ceiling(t / 12), cause) ~ 1, d)
cox <- coxph(Surv(t, cause) ~ age + male, d, id = id, ties = "breslow")
patient <- survfit(cox, data.frame(age = 70, male = 1), stype = 1)
write.csv(
  rbind(
    figures("years", years, c(1, 5, 10, 20), years$std.err),
    figures("cox", patient, c(60.5, 120.5, 240.5))
  ),
  "product_limit.csv", row.names = FALSE
)
