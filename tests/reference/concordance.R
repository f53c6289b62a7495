# Prints the figures in tests/diagnostics/test_concordance.py.
library(survival)
p <- pbcseq; p$stop <- ave(p$day, p$id, FUN=function(d) c(d[-1], NA)); last <- is.na(p$stop); p$stop[last] <- p$futime[last]
p$death <- last & p$status == 2; p$w <- 1 + p$id %% 3
C <- function(f) cat(sprintf("%.10f\n", concordance(f)$concordance))
C(coxph(Surv(day, stop, death) ~ log(bili) + albumin + age, p))
C(coxph(Surv(day, stop, death) ~ log(bili) + albumin + strata(edema), p))
C(coxph(Surv(day, stop, death) ~ log(bili) + albumin + strata(sex), p, weights=w))
C(coxph(Surv(tstart, tstop, status) ~ treat + age + enum, cgd))
v <- survSplit(Surv(time, status) ~ ., veteran, cut=c(90,180), episode="period")
C(coxph(Surv(tstart, time, status) ~ karno:factor(period) + trt, v))
v <- survSplit(Surv(time, status) ~ ., veteran, cut=unique(veteran$time))
C(coxph(Surv(tstart, time, status) ~ karno + karno:log(time) + trt + strata(celltype), v))
