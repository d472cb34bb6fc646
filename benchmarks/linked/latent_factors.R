# Rscript latent_factors.R LEA_SOURCE K...: LFMM2's factors for frequencies.bin and each column of
# covariates.txt, written to factors-COLUMN-K.txt.
arguments <- commandArgs(trailingOnly = TRUE)
source(arguments[1])
covariates <- as.matrix(read.table("covariates.txt"))
values <- readBin("frequencies.bin", "double", file.size("frequencies.bin") / 8)
frequencies <- matrix(values, nrow = nrow(covariates))
for (column in seq_len(ncol(covariates))) {
  for (factors in as.integer(arguments[-1])) {
    model <- lfmm2(frequencies, covariates[, column], K = factors)
    write(t(model@U), sprintf("factors-%d-%d.txt", column, factors), ncolumns = factors)
  }
}
