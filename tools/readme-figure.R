# Draws the README's picture by running its example. With the package installed:
#   Rscript tools/readme-figure.R

readme <- readLines("README.md")
example <- readme[-seq_len(match("## Example", readme))]
fences <- grep("^```", example)
code <- example[(fences[1] + 1):(fences[2] - 1)]

dir.create("man/figures", showWarnings = FALSE)
png("man/figures/forecast.png", width = 720, height = 300, res = 96)
par(mar = c(3, 3, 1.5, 0.5), mgp = c(1.9, 0.6, 0))
source(exprs = parse(text = code))
invisible(dev.off())
