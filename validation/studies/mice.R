# FCS in mice on a wide file, whose last column is analysed. Prints the arm's estimate and variance in each imputation.
suppressMessages(library(mice))
given <- commandArgs(TRUE)
wide <- read.csv(given[1])
imputed <- mice(wide, m = as.integer(given[3]), method = given[2], matchtype = 2, maxit = 20, seed = 1, printFlag = FALSE)
for (data in complete(imputed, "all")) {
  fit <- lm(data[[ncol(data)]] ~ data[[1]] + data[[2]])
  cat(coef(fit)[2], vcov(fit)[2, 2], "\n")
}
