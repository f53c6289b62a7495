# Writes the stored output of survSplit. Run from this folder.
library(survival)
data <- read.csv("unsplit.csv")
split <- function(formula, cut, ...) survSplit(formula, data, cut = cut, episode = "period", id = "id", ...)
write.csv(split(Surv(time, status) ~ ., c(60, 14, 500, 14), start = "entry"), "split_from_zero.csv", row.names = FALSE)
write.csv(split(Surv(start, time, status) ~ ., c(0, 14, 20.5, 60)), "split_from_start.csv", row.names = FALSE)
