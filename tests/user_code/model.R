source("helper.R")

fit <- function(data, column = "y", max.tries = 1) {
  y <- data[[column]]
  list(params = c(mu = centre(y)), std_errors = sd(y) / sqrt(length(y)), statistics = c(u = runif(1)))
}

regression <- function(data, formula) lm(formula, data)

# Goes wrong in a different way for each range of the first observation.
faulty <- function(data) {
  first <- data$y[[1]]
  if (first > 2.6) tools::pskill(Sys.getpid(), 11)
  if (first > 2.2) complain()
  if (first < -0.9) Sys.sleep(60)
  if (first < 0) warning("a low start")
  print("chatter")
  c(mu = mean(data$y))
}

complain <- function() stop("too \"large\" é")

describe <- function(data, ...) {
  seen <- c(lapply(data, function(column) paste(class(column)[[1]], toString(column))), deparse(list(...)))
  list(params = c(mu = 0), notes = unlist(seen))
}

shapes <- function(data, code) eval(parse(text = code))

without_the_last_row <- function(data) c(mu = mean(head(data$y, -1)))
