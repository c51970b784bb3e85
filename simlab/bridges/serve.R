# Serves the functions of a user's file to simlab. A request arrives on standard input, as its
# length and a serialised list. The reply is one line of JSON after the mark, on standard output.
# It runs in an environment of its own, where the user's names hide nothing.
if (!l10n_info()[["UTF-8"]]) suppressWarnings(Sys.setlocale("LC_CTYPE", "C.UTF-8"))
mark <- commandArgs(trailingOnly = TRUE)[[2]]
requests <- file("stdin", "rb")
files <- list()
seed <- NULL
warned <- character()
n_packages <- 0

texts <- function(x) {
  escaped <- gsub("([\\\\\"])", "\\\\\\1", enc2utf8(as.character(x)), useBytes = TRUE)
  sprintf("\"%s\"", gsub("\n", "\\n", escaped, fixed = TRUE, useBytes = TRUE))
}

numbers <- function(x) {
  written <- sprintf("%.17g", as.double(x))
  written[is.na(x)] <- "NaN"
  sub("Inf", "Infinity", written, fixed = TRUE)
}

json <- function(x) {
  if (is.null(x)) return("null")
  if (!length(x)) return("{\"items\":[],\"names\":[],\"columns\":0}")
  items <- if (is.list(x)) {
    vapply(x, json, "")
  } else if (is.numeric(x) || is.logical(x)) {
    numbers(x)
  } else {
    texts(if (is.atomic(x)) x else class(x)[[1]])
  }
  labels <- if (is.matrix(x)) rownames(x) else names(x)
  sprintf(
    "{\"items\":[%s],\"names\":[%s],\"columns\":%d}",
    paste(items, collapse = ","), paste(texts(labels), collapse = ","),
    if (is.matrix(x)) ncol(x) else 0L
  )
}

run_file <- function(name, where = globalenv()) {
  code <- parse(text = files[[name]], srcfile = srcfilecopy(name, files[[name]]))
  for (statement in code) eval(statement, where)
}

# Workers may lack the user's files, and a fixed seed would make every replication draw alike.
attach(name = "simlab", warn.conflicts = FALSE, list(
  source = function(file, local = FALSE, ...) {
    where <- if (isTRUE(local)) parent.frame() else if (isFALSE(local)) globalenv() else local
    if (is.character(file) && file %in% names(files)) run_file(file, where)
    else base::source(file, local = where, ...)
  },
  set.seed = local({
    mixed <- function(value) {
      if (is.null(seed)) return(value)
      # It is only recorded, since the user's code might catch a warning, or stop at one.
      warned <<- c(warned, "The code calls set.seed, so its seed was mixed with the replication's.")
      bitwXor(as.integer(seed), abs(as.integer(c(value, 0)[[1]])))
    }
    function(seed, ...) base::set.seed(mixed(seed), ...)
  })
))

# A fork would seed itself from the clock, and the workers already use every core.
local({
  home <- asNamespace("parallel")
  forking <- home$mclapply
  unlockBinding("mclapply", home)
  home$mclapply <- function(X, FUN, ..., mc.cores) forking(X, FUN, ..., mc.cores = 1L)
  lockBinding("mclapply", home)
})

# Looked up as the user's code would, so that a package's S4 methods are found.
ask <- function(generic, model) {
  from <- function(where) {
    tryCatch(get(generic, where, mode = "function")(model), error = function(error) NULL)
  }
  answer <- from(globalenv())
  if (is.null(answer) && isS4(model)) from(asNamespace("stats4")) else answer
}

# Each kind of model says so in a place of its own.
has_stalled <- function(model) {
  if (inherits(model, "mle")) return(isTRUE(model@details$convergence != 0))
  if (inherits(model, "merMod")) return(isTRUE(model@optinfo$conv$opt != 0))
  if (!is.list(model)) return(FALSE)
  if (inherits(model, "maxim")) {
    by_newton <- isTRUE(grepl("Newton|BHHH|BFGSR", model[["type"]]))
    return(!model[["code"]] %in% if (by_newton) c(1, 2, 8) else 0)
  }
  if (inherits(model, "Arima")) return(isTRUE(model[["code"]] != 0))
  code <- model[["convergence"]]
  isFALSE(model[["converged"]]) || isFALSE(model[["convInfo"]][["isConv"]]) ||
    isFALSE(code) || (is.numeric(code) && isTRUE(code != 0))
}

described <- function(result) {
  if (is.list(result) && is.matrix(result[["units"]])) {
    if (is.null(colnames(result$units))) stop("the matrix of units needs column names.")
    result$units <- as.data.frame(result$units)
  }
  if (!is.object(result) || (is.list(result) && !is.null(result[["params"]]))) return(result)
  # A mixed model's coef has a row for each group, so its fixed effects are taken.
  params <- if (inherits(result, c("lme", "merMod"))) nlme::fixef(result) else ask("coef", result)
  if (!is.numeric(params)) return(class(result)[[1]])
  covariance <- ask("vcov", result)
  is_least_squares <- inherits(result, "lm") && !inherits(result, c("glm", "mlm"))
  list(
    params = params,
    covariance = if (!is.null(covariance)) as.matrix(covariance),
    .residual_df = if (is_least_squares) as.numeric(ask("df.residual", result)),
    loglik = unname(unlist(ask("logLik", result))[1]),
    status = if (has_stalled(result)) "not_converged" else "ok"
  )
}

commands <- list(
  load = function(request) {
    files <<- request$files
    base::set.seed(0)
    run_file(names(files)[[1]])
  },
  describe = function(request) {
    found <- get0(request$name, globalenv(), mode = "function", inherits = FALSE)
    is_function <- vapply(as.list(globalenv()), is.function, TRUE)
    list(
      arguments = if (!is.null(found)) as.character(names(formals(args(found)))),
      functions = sort(as.character(names(which(is_function))))
    )
  },
  fit = function(request) {
    seed <<- request$seed
    base::set.seed(seed, "Mersenne-Twister", "Inversion", "Rejection")
    # By name, so that neither a traceback nor a model's call holds the data.
    call <- as.call(c(as.name(request$name), quote(data), request$options))
    described(eval(call, list(data = request$data), globalenv()))
  }
)

new_versions <- function() {
  packages <- loadedNamespaces()
  if (length(packages) == n_packages) return(NULL)
  n_packages <<- length(packages)
  versions <- vapply(packages, function(name) unname(getNamespaceVersion(name)), "")
  c(R = versions[["base"]], versions[versions != versions[["base"]]])
}

serve <- function(request) {
  warned <<- character()
  calls <- character()
  note_warning <- function(warning) {
    if (getOption("warn") >= 2) return() # R then turns it into an error, as the code asked
    warned <<- unique(c(warned, conditionMessage(warning)))
    tryInvokeRestart("muffleWarning")
  }
  note_calls <- function(error) {
    lines <- vapply(sys.calls(), function(call) substr(deparse(call)[[1]], 1, 200), "")
    first <- match(TRUE, startsWith(lines, paste0(request$name, "(data")), length(lines))
    calls <<- lines[seq_along(lines) >= first & seq_along(lines) < length(lines) - 1]
  }
  answer <- function() list(value = json(commands[[request$command]](request)))
  failure <- function(error) list(value = "null", error = conditionMessage(error))
  reply <- tryCatch(
    withCallingHandlers(answer(), warning = note_warning, error = note_calls),
    error = failure
  )
  while (sink.number()) sink()
  remarks <- vapply(list(reply$error, calls, unique(warned), new_versions()), json, "")
  cat(mark, "[", paste(c(reply$value, remarks), collapse = ","), "]\n", sep = "")
  flush(stdout())
}

while (length(size <- readBin(requests, "double", endian = "big"))) {
  serve(unserialize(readBin(requests, "raw", size)))
}
