# The study of `frontier` in bare_pool.py, in SimDesign. Its arguments: replications and cores.
# Each fit is BFGS with an analytic gradient from least squares, with errors from the Hessian.
library(SimDesign)
arguments <- as.integer(commandArgs(trailingOnly = TRUE))

generate <- function(condition, fixed_objects) {
  n <- condition$n
  x <- cbind(1, matrix(rnorm(2 * n), n))
  list(x = x, y = drop(x %*% c(1, 0.25, 0.75)) + rnorm(n, 0, 0.2) - abs(rnorm(n, 0, 0.4)))
}

# A point is the slopes, log sigma and lambda.
analyse <- function(condition, dat, fixed_objects) {
  standardised <- function(point) drop(dat$y - dat$x %*% point[1:3]) / exp(point[4])
  depth <- function(point) {
    z <- standardised(point)
    sum(point[4] + z^2 / 2 - pnorm(-point[5] * z, log.p = TRUE))
  }
  gradient <- function(point) {
    z <- standardised(point)
    mills <- exp(dnorm(point[5] * z, log = TRUE) - pnorm(-point[5] * z, log.p = TRUE))
    by_z <- z + point[5] * mills
    c(-crossprod(dat$x, by_z) / exp(point[4]), sum(1 - by_z * z), sum(mills * z))
  }
  line <- .lm.fit(dat$x, dat$y)
  spread <- sd(line$residuals)
  start <- c(line$coefficients + c(0.7 * spread, 0, 0), log(1.2 * spread), 1)
  top <- optim(start, depth, gradient, method = "BFGS", hessian = TRUE)
  c(slope = top$par[2], error = sqrt(abs(solve(top$hessian)[2, 2])))
}

summarise <- function(condition, results, fixed_objects) {
  c(bias = bias(results$slope, 0.25), rmse = RMSE(results$slope, 0.25))
}

print(runSimulation(
  createDesign(n = 200), arguments[1], generate, analyse, summarise,
  parallel = TRUE, ncores = arguments[2], save = FALSE, verbose = FALSE
))
