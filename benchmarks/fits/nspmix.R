# Fits a Poisson mixture to each row of counts in a CSV file. Prints the CPU seconds, and then each log-likelihood.
suppressMessages(library(nspmix))
counts <- as.matrix(read.csv(commandArgs(TRUE)[1], header = FALSE))
fit <- function(row) cnm(nppois(which(row > 0) - 1, row[row > 0]))$ll
invisible(fit(counts[1, ]))
seconds <- system.time(logliks <- apply(counts, 1, fit))
cat(sprintf("%.12g", c(seconds[["user.self"]] + seconds[["sys.self"]], logliks)), sep = "\n")
