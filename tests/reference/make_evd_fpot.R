# Generalised Pareto tails of Newlyn's waves and surges by R's evd, for tests/beyond/test_pareto.py.
# The threshold is halfway between the two values on either side of the 0.9-quantile.
# Run from this folder: Rscript make_evd_fpot.R
library(evd)
newlyn <- read.csv("../../data/records/newlyn.csv")[, -1]
rows <- lapply(names(newlyn), function(name) {
  x <- newlyn[[name]]
  above <- x > quantile(x, 0.9)
  threshold <- (max(x[!above]) + min(x[above])) / 2
  fit <- fpot(x, threshold, control = list(reltol = 1e-14, parscale = c(sd(x), 1)))
  data.frame(column = name, threshold = threshold, rate = fit$pat,
             sigma = fit$estimate[["scale"]], xi = fit$estimate[["shape"]],
             sigma_error = fit$std.err[["scale"]], xi_error = fit$std.err[["shape"]])
})
write.csv(do.call(rbind, rows), "evd_fpot.csv", row.names = FALSE, quote = FALSE)
