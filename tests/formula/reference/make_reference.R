# Simulates cohort.csv and writes R's design for each line of formulas.txt to designs.json.
# Run in this directory: Rscript make_reference.R
library(splines)
suppressMessages(library(rms))
invisible(Sys.setlocale("LC_COLLATE", "C"))

set.seed(1)
n <- 48
cohort <- data.frame(
  time = round(rexp(n) + 0.01, 2),
  status = 1,
  age = sample(40:88, n, replace = TRUE),
  sex = sample(c("female", "male"), n, replace = TRUE),
  stage = sample(c("I", "II", "III"), n, replace = TRUE),
  ph.ecog = sample(0:2, n, replace = TRUE),
  bmi = round(rnorm(n, 26, 4), 1),
  creat = round(rlnorm(n, 0, 0.3), 2),
  dose = sample(c(2.5, 5, 10, 20), n, replace = TRUE),
  diabetes = runif(n) < 0.4,
  `body weight` = round(rnorm(n, 75, 12)),
  check.names = FALSE
)
cohort$age[1:4] <- c(50, 55, 60, 70) # on the breaks
cohort$creat[1:3] <- c(0.15, 1.25, 1.002) # two halves to round, and a narrow interval
cohort$bmi[c(5, 17)] <- NA
cohort$ph.ecog[c(4, 9, 30)] <- NA
write.csv(cohort, "cohort.csv", row.names = FALSE, na = "")
cohort <- read.csv("cohort.csv", check.names = FALSE)

# Two patients outside the range of the cohort, for the transforms that are fitted to it.
d <- cohort
outside <- transform(cohort[c(1, 2), ], age = c(25, 101), bmi = c(12, 55), creat = c(0.1, 4))

quoted <- function(x) encodeString(x, quote = '"')
listed <- function(x) paste0("[", paste(x, collapse = ","), "]")
by_column <- function(x) listed(apply(x, 2, function(column) listed(sprintf("%.12g", column))))

describe <- function(right) {
  formula <- as.formula(paste("cbind(time, status) ~", right))
  frame <- suppressWarnings(model.frame(formula, cohort))
  design <- model.matrix(terms(frame), frame)[, -1, drop = FALSE]
  fields <- c(
    names = listed(quoted(colnames(design))),
    rows = listed(as.integer(rownames(design)) - 1),
    columns = by_column(design)
  )
  if (grepl("^((ns|bs|poly|scale|lsp|pol)\\(|rcs\\(age, c)", right) && !grepl("stage|scale\\(creat", right)) {
    predictors <- delete.response(terms(frame))
    new <- suppressWarnings(model.matrix(predictors, model.frame(predictors, outside)))
    fields["outside"] <- by_column(new[, -1, drop = FALSE])
  }
  paste0(quoted(right), ": {", paste0(quoted(names(fields)), ": ", fields, collapse = ", "), "}")
}

designs <- vapply(readLines("formulas.txt"), describe, "")
writeLines(c("{", paste(designs, collapse = ",\n"), "}"), "designs.json")

# The default knots of rcs, for small samples and for heaps at the ends and in the middle.
draws <- list(
  function(n) round(rnorm(n, 60, 10)),
  function(n) rpois(n, 3),
  function(n) pmax(0, round(rnorm(n, 0, 300))),
  function(n) pmin(0, round(rnorm(n, 0, 300))),
  function(n) pmin(900, pmax(0, round(rnorm(n, 450, 500)))),
  function(n) ifelse(runif(n) < 0.85, 50, round(rnorm(n, 50, 30)))
)
knots_of <- function(x, count) {
  capture.output(knots <- tryCatch(
    suppressWarnings(attr(rcs(x, count), "parms")),
    error = function(e) numeric(0)
  ))
  listed(sprintf("%.12g", knots))
}
samples <- unlist(lapply(draws, function(draw) {
  vapply(c(5, 9, 14, 40, 99, 100, 220), function(n) {
    x <- draw(n) + 0
    knots <- listed(vapply(3:7, function(count) knots_of(x, count), ""))
    paste0('{"x": ', listed(x), ', "knots": ', knots, "}")
  }, "")
}))
writeLines(c("[", paste(samples, collapse = ",\n"), "]"), "rcs_knots.json")
