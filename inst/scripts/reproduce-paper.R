# Writes the paper's six tables (CSV) and three figures (PDF, and PNG where R can) to a folder.
#
#   Rscript reproduce-paper.R [folder] [--quick]
#
# The folder is paper-results unless you name one. --quick uses 100 repeats in tables 1 and 6.

library(implicitpf)

arguments <- commandArgs(trailingOnly = TRUE)
quick <- "--quick" %in% arguments
folder <- setdiff(arguments, "--quick")
if (length(folder) > 1 || any(startsWith(folder, "-"))) {
  stop("Usage: Rscript reproduce-paper.R [folder] [--quick]", call. = FALSE)
}
if (length(folder) == 0) folder <- "paper-results"
dir.create(folder, showWarnings = FALSE, recursive = TRUE)
if (file.access(folder, 2) != 0 || !dir.exists(folder)) {
  stop("Cannot write to the folder ", folder, ".", call. = FALSE)
}

output <- function(kind, number, extension) {
  file.path(folder, sprintf("%s-%d.%s", kind, number, extension))
}

# A device reads % in a file's name as the place for a page number.
devices <- list(
  pdf = function(file) pdf(gsub("%", "%%", file), 7, 4.5),
  png = function(file) png(gsub("%", "%%", file), 7, 4.5, units = "in", res = 150)
)
if (!capabilities("png")) devices$png <- NULL

for (number in 1:3) {
  for (extension in names(devices)) {
    devices[[extension]](output("figure", number, extension))
    plotted <- paper_figure(number, seed = 1)
    dev.off()
  }
  write.csv(plotted, output("figure", number, "csv"), row.names = FALSE)
}

for (number in 1:6) {
  cat("\nTable ", number, "\n", sep = "")
  table <- paper_table(number, seed = 1, repeats = if (quick && number %in% c(1, 6)) 100)
  print(table, digits = 3, row.names = FALSE)
  write.csv(table, output("table", number, "csv"), row.names = FALSE)
}

writeLines(capture.output(sessionInfo()), file.path(folder, "session.txt"))
cat("\nThe tables and figures are in ", normalizePath(folder), ".\n", sep = "")
