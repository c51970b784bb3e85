# Serves the functions of a user's file to simlab. A request arrives on standard input, as its
# length and a serialised list. The reply is one line of JSON after the mark, on standard output.
# This file runs in an environment of its own, where the user's names hide nothing.
if (!l10n_info()[["UTF-8"]]) suppressWarnings(Sys.setlocale("LC_CTYPE", "C.UTF-8"))

# A call in a traceback is cut to this length, since it may hold a long expression.
MAX_CALL_CHARACTERS <- 200
# The codes by which maxLik's Newton-like methods report convergence. Its other methods report 0.
NEWTON_SUCCESS_CODES <- c(1, 2, 8)

mark <- commandArgs(trailingOnly = TRUE)[[2]]
requests <- file("stdin", "rb")

files <- list() # the text of each of the user's files, by name
replication_seed <- NULL # NULL until the first fit
warning_messages <- character() # those of the current request
n_packages_reported <- 0


# Writing JSON ------------------------------------------------------------------------------------

json_strings <- function(x) {
  escaped <- gsub("([\\\\\"])", "\\\\\\1", enc2utf8(as.character(x)), useBytes = TRUE)
  sprintf("\"%s\"", gsub("\n", "\\n", escaped, fixed = TRUE, useBytes = TRUE))
}

# Seventeen digits give a double back exactly. NaN and Infinity are spelt as Python reads them.
json_numbers <- function(x) {
  written <- sprintf("%.17g", as.double(x))
  written[is.na(x)] <- "NaN"
  sub("Inf", "Infinity", written, fixed = TRUE)
}

# Writes any value with the fields of RValue in r_process.py. A function or the like becomes the
# name of its class.
to_json <- function(x) {
  if (is.null(x)) return("null")
  if (!length(x)) return("{\"items\":[],\"names\":[],\"columns\":0}")
  items <- if (is.list(x)) {
    vapply(x, to_json, "")
  } else if (is.numeric(x) || is.logical(x)) {
    json_numbers(x)
  } else if (is.atomic(x)) {
    json_strings(x)
  } else {
    json_strings(class(x)[[1]])
  }
  labels <- if (is.matrix(x)) rownames(x) else names(x)
  n_columns <- if (is.matrix(x)) ncol(x) else 0L
  sprintf(
    "{\"items\":[%s],\"names\":[%s],\"columns\":%d}",
    paste(items, collapse = ","), paste(json_strings(labels), collapse = ","), n_columns
  )
}


# Running the user's code -------------------------------------------------------------------------

# Runs one of the user's files in the environment `where`.
run_file <- function(name, where = globalenv()) {
  code <- parse(text = files[[name]], srcfile = srcfilecopy(name, files[[name]]))
  for (statement in code) eval(statement, where)
}

# Stands in for source, since a worker may lack the user's files. It has their texts instead.
source_from_texts <- function(file, local = FALSE, ...) {
  where <- local
  if (isTRUE(local)) where <- parent.frame()
  if (isFALSE(local)) where <- globalenv()
  if (is.character(file) && file %in% names(files)) {
    run_file(file, where)
  } else {
    base::source(file, local = where, ...)
  }
}

# The user's seed mixed with the replication's, since a fixed one would make all of them draw alike.
mixed <- function(seed) {
  if (is.null(replication_seed)) return(seed)
  # It is only recorded, since the user's code might catch a warning, or stop at one.
  warning_messages <<- c(
    warning_messages, "The code calls set.seed, so its seed was mixed with the replication's."
  )
  users_seed <- c(seed, 0)[[1]] # 0 if the seed is NULL
  bitwXor(as.integer(replication_seed), abs(as.integer(users_seed)))
}

attach(name = "simlab", warn.conflicts = FALSE, list(
  source = source_from_texts,
  set.seed = function(seed, ...) base::set.seed(mixed(seed), ...)
))

# Keeps mclapply to one core. A fork would seed itself from the clock, and the workers already use
# every core.
local({
  namespace <- asNamespace("parallel")
  forking <- namespace$mclapply
  unlockBinding("mclapply", namespace)
  namespace$mclapply <- function(X, FUN, ..., mc.cores) forking(X, FUN, ..., mc.cores = 1L)
  lockBinding("mclapply", namespace)
})


# Reading a fitted model --------------------------------------------------------------------------

# Calls a generic such as "coef" on a model, and gives NULL if that fails. The generic is looked up
# as the user's code would, so that a package's S4 methods are found.
try_generic <- function(generic, model) {
  try_from <- function(environment) {
    tryCatch(get(generic, environment, mode = "function")(model), error = function(error) NULL)
  }
  answer <- try_from(globalenv())
  if (is.null(answer) && isS4(model)) try_from(asNamespace("stats4")) else answer
}

# Whether a model says that it did not converge. Each kind says so in a place of its own.
failed_to_converge <- function(model) {
  if (inherits(model, "mle")) return(isTRUE(model@details$convergence != 0))
  if (inherits(model, "merMod")) return(isTRUE(model@optinfo$conv$opt != 0))
  if (!is.list(model)) return(FALSE)
  if (inherits(model, "maxim")) {
    by_newton <- isTRUE(grepl("Newton|BHHH|BFGSR", model[["type"]]))
    success_codes <- if (by_newton) NEWTON_SUCCESS_CODES else 0
    return(!model[["code"]] %in% success_codes)
  }
  if (inherits(model, "Arima")) return(isTRUE(model[["code"]] != 0))

  code <- model[["convergence"]]
  isFALSE(model[["converged"]]) || isFALSE(model[["convInfo"]][["isConv"]]) ||
    isFALSE(code) || (is.numeric(code) && isTRUE(code != 0))
}

# Turns a fitted model into the list that r_results.py reads, or into the name of its class if it
# has no coefficients. A plain list or vector is passed on.
as_plain_result <- function(result) {
  if (is.list(result) && is.matrix(result[["units"]])) {
    if (is.null(colnames(result$units))) stop("the matrix of units needs column names.")
    result$units <- as.data.frame(result$units)
  }
  has_params <- is.list(result) && !is.null(result[["params"]])
  if (!is.object(result) || has_params) return(result)

  # A mixed model's coef has a row for each group, so its fixed effects are taken.
  is_mixed_model <- inherits(result, c("lme", "merMod"))
  params <- if (is_mixed_model) nlme::fixef(result) else try_generic("coef", result)
  if (!is.numeric(params)) return(class(result)[[1]])

  covariance <- try_generic("vcov", result)
  is_least_squares <- inherits(result, "lm") && !inherits(result, c("glm", "mlm"))
  list(
    params = params,
    covariance = if (!is.null(covariance)) as.matrix(covariance),
    .residual_df = if (is_least_squares) as.numeric(try_generic("df.residual", result)),
    loglik = unname(unlist(try_generic("logLik", result))[1]),
    status = if (failed_to_converge(result)) "not_converged" else "ok"
  )
}


# Answering requests ------------------------------------------------------------------------------

commands <- list(
  # Runs the first of the user's files.
  load = function(request) {
    files <<- request$files
    base::set.seed(0)
    run_file(names(files)[[1]])
  },
  # Gives the arguments of the named function, or NULL if there is none, and all functions' names.
  describe = function(request) {
    estimator <- get0(request$name, globalenv(), mode = "function", inherits = FALSE)
    is_function <- vapply(as.list(globalenv()), is.function, TRUE)
    list(
      arguments = if (!is.null(estimator)) as.character(names(formals(args(estimator)))),
      functions = sort(as.character(names(which(is_function))))
    )
  },
  # Calls the named function on one sample.
  fit = function(request) {
    replication_seed <<- request$seed
    base::set.seed(replication_seed, "Mersenne-Twister", "Inversion", "Rejection")
    # By name, so that neither a traceback nor a model's call holds the data.
    call <- as.call(c(as.name(request$name), quote(data), request$options))
    as_plain_result(eval(call, list(data = request$data), globalenv()))
  }
)

# The versions of R and of the packages that are not part of it, or NULL if none is new.
new_versions <- function() {
  packages <- loadedNamespaces()
  if (length(packages) == n_packages_reported) return(NULL)
  n_packages_reported <<- length(packages)
  versions <- vapply(packages, function(name) unname(getNamespaceVersion(name)), "")
  c(R = versions[["base"]], versions[versions != versions[["base"]]])
}

# Answers one request with its value, any error and the calls behind it, warnings, and new versions.
serve <- function(request) {
  warning_messages <<- character()
  calls <- character()

  note_warning <- function(warning) {
    if (getOption("warn") >= 2) return() # R then turns it into an error, as the code asked
    warning_messages <<- unique(c(warning_messages, conditionMessage(warning)))
    tryInvokeRestart("muffleWarning")
  }
  # Keeps the calls from the user's function inwards, without the last two, which handle the error.
  note_calls <- function(error) {
    first_line <- function(call) substr(deparse(call)[[1]], 1, MAX_CALL_CHARACTERS)
    lines <- vapply(sys.calls(), first_line, "")
    is_users_call <- startsWith(lines, paste0(request$name, "(data"))
    first <- match(TRUE, is_users_call, nomatch = length(lines))
    calls <<- lines[seq_along(lines) >= first & seq_along(lines) < length(lines) - 1]
  }
  answer <- function() list(value = to_json(commands[[request$command]](request)))
  failure <- function(error) list(value = "null", error = conditionMessage(error))
  reply <- tryCatch(
    withCallingHandlers(answer(), warning = note_warning, error = note_calls),
    error = failure
  )

  while (sink.number()) sink() # the user's code may have diverted the output
  remarks <- list(reply$error, calls, unique(warning_messages), new_versions())
  fields <- c(reply$value, vapply(remarks, to_json, ""))
  cat(mark, "[", paste(fields, collapse = ","), "]\n", sep = "")
  flush(stdout())
}

repeat {
  size <- readBin(requests, "double", endian = "big")
  if (!length(size)) break # simlab has closed the input
  serve(unserialize(readBin(requests, "raw", size)))
}
