library(survival)
d <- read.csv(commandArgs(TRUE)[1], stringsAsFactors = TRUE)
fit <- if ("CNSR" %in% names(d)) {
  function(one) coxph(Surv(AVAL, CNSR == 0) ~ TRT01P + AGE + strata(REGION), one, ties = "breslow")
} else {
  function(one) MASS::glm.nb(AVAL ~ TRT01P + PRIOREX + REGION + offset(log(FUDAYS)), one)
}
datasets <- split(d, d$X_Imputation_)
invisible(fit(datasets[[1]]))
cat(system.time(for (one in datasets) fit(one))[["elapsed"]], "\n")
