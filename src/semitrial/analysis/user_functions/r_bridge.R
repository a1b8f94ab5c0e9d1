# R's side of r_bridge.py, which describes the messages. It needs base R only.
#
# The user's code runs in the global environment. This code cannot see that environment, so
# nothing that the user defines or removes there affects it.
local(envir = new.env(parent = baseenv()), {
  pipes <- paste0("/dev/fd/", commandArgs(trailingOnly = TRUE))
  folder <- getwd()
  estimator <- NULL
  generators <- NULL

  # A pipe is opened for each message, since the user's code may call closeAllConnections().
  receive <- function() {
    pipe <- file(pipes[1], "rb", raw = TRUE)
    on.exit(close(pipe))
    size <- readBin(pipe, "double")
    if (length(size)) unserialize(readBin(pipe, "raw", size))
  }

  send <- function(numbers, texts) {
    bytes <- writeBin(enc2utf8(texts), raw(), useBytes = TRUE)
    pipe <- file(pipes[2], "wb", raw = TRUE)
    on.exit(close(pipe))
    writeBin(c(writeBin(c(length(numbers), length(bytes), numbers), raw()), bytes), pipe)
  }

  # The texts are the function's parameters, or else the functions that the file does have.
  load <- function(request) {
    set.seed(0)
    origin <- srcfilecopy(request$file, request$source)
    eval(parse(text = request$source, srcfile = origin, encoding = "UTF-8"), globalenv())
    generators <<- RNGkind()
    estimator <<- get0(request$name, globalenv(), mode = "function", inherits = FALSE)
    if (is.null(estimator)) {
      return(list(numbers = 0, texts = names(Filter(is.function, as.list(globalenv())))))
    }
    parameters <- as.list(formals(args(estimator)))
    has_default <- vapply(parameters, function(value) !identical(value, quote(expr = )), NA)
    list(numbers = c(1, has_default), texts = names(parameters))
  }

  estimate <- function(request) {
    setwd(folder)
    if (!identical(RNGkind(), generators)) do.call(RNGkind, as.list(generators))
    set.seed(request$seed)
    # The call holds symbols. With the data in it, match.call() and deparse() would be slow.
    values <- request$values
    symbols <- lapply(names(values), as.name)
    names(symbols) <- request$parameters
    result <- eval(as.call(c(estimator, symbols)), values, globalenv())
    if (is.numeric(result) || is.logical(result) && all(is.na(result))) list(numbers = result)
  }

  text_of <- function(condition) {
    text <- paste(conditionMessage(condition), collapse = " ")
    if (nzchar(text)) text else "no message"
  }

  while (!is.null(request <- receive())) {
    error <- ""
    warned <- character()
    reply <- tryCatch(
      withCallingHandlers(
        if (is.null(request$source)) estimate(request) else load(request),
        warning = function(condition) {
          # Under options(warn = 2), the user has asked for an error instead.
          if (getOption("warn") < 2) {
            warned <<- union(warned, text_of(condition))
            tryInvokeRestart("muffleWarning")
          }
        }
      ),
      error = function(condition) {
        error <<- text_of(condition)
        NULL
      }
    )
    send(c(length(warned), as.double(reply$numbers)), c(error, warned, reply$texts))
  }
})
