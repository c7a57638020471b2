# Fit one matrix with fastTopics, for fasttopics.py. The arguments are in the order below.
given <- commandArgs(trailingOnly = TRUE)
library(fastTopics, lib.loc = given[1])
folder <- given[2]
job <- as.list(setNames(as.numeric(given[-(1:2)]),
                        c("rows", "columns", "rank", "seed", "threads", "cap", "tol")))

cells <- scan(file.path(folder, "data"), list(0, 0, 0), quiet = TRUE)
counts <- Matrix::sparseMatrix(cells[[1]], cells[[2]], x = cells[[3]],
                               dims = c(job$rows, job$columns))
set.seed(job$seed)
fit <- fit_poisson_nmf(counts, k = job$rank, init.method = "random", method = "em", numiter = 20,
                       control = list(nc = job$threads), verbose = "none")
# It has no time limit. It restarts its extrapolation every 20 iterations anyway, so runs of 20
# take the steps of one long run, but for rounding.
while (sum(fit$progress$timing) < job$cap && tail(fit$progress$res, 1) >= job$tol) {
  fit <- fit_poisson_nmf(counts, fit0 = fit, method = "scd", numiter = 20, verbose = "none",
                         control = list(nc = job$threads, extrapolate = TRUE, min.res = job$tol))
}

save_doubles <- function(values, name) writeBin(as.double(values), file.path(folder, name))
save_doubles(fit$L, "left")
save_doubles(fit$F, "right")
save_doubles(as.matrix(fit$progress[c("timing", "loglik", "res")]), "progress")
