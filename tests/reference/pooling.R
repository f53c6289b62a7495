# Writes pooling.json. The five "imputations" are made by arithmetic, so Python can make them too.
library(survival)
library(mice)

completed <- function(k) {
  i <- 1:120
  gap <- i %% 4 == 0
  data.frame(
    time = (i * 37) %% 101 + 1 + 15 * (i %% 3),
    status = as.integer(i %% 5 != 0),
    x = sin(i) + gap * cos(i * k),
    stage = (i + gap * ((i %/% 4) * k)) %% 3
  )
}
fitted <- function(formula, m) as.mira(lapply(1:m, function(k) coxph(formula, completed(k))))

full <- fitted(Surv(time, status) ~ x + factor(stage), 5)
pooled <- pool(full)
table <- summary(pooled, conf.int = TRUE)
test <- function(df_complete, m) {
  larger <- fitted(Surv(time, status) ~ x + factor(stage), m)$analyses
  smaller <- fitted(Surv(time, status) ~ x, m)$analyses
  found <- mitml::testModels(larger, smaller, method = "D1", df.com = df_complete)$test
  list(m = m, statistic = found[1], df_denom = found[3], pvalue = found[4], increase = found[5])
}
d1 <- D1(full, fitted(Surv(time, status) ~ x, 5))$result

jsonlite::write_json(
  list(
    df_complete = pooled$pooled$dfcom[1],
    coefficients = list(
      coef = table$estimate, se = table$std.error, p = table$p.value, df = table$df,
      fmi = pooled$pooled$fmi, lower = exp(table[["2.5 %"]]), upper = exp(table[["97.5 %"]])
    ),
    stage = list(statistic = d1[1], df_constraint = d1[2], df_denom = d1[3], pvalue = d1[4]),
    large_sample = lapply(c(2, 3, 5), function(m) test(NULL, m))
  ),
  "pooling.json", digits = 12, auto_unbox = TRUE, pretty = TRUE
)
