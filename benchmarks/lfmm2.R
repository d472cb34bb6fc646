# Rscript lfmm2.R LEA_SOURCE K: scores for frequencies.txt and covariates.txt, written to scores.txt.
arguments <- commandArgs(trailingOnly = TRUE)
source(arguments[1])
frequencies <- t(unname(as.matrix(read.table("frequencies.txt"))))
covariates <- as.matrix(read.table("covariates.txt"))
joint <- ncol(covariates) > 1
model <- lfmm2(frequencies, covariates, K = as.integer(arguments[2]))
test <- lfmm2.test(model, frequencies, covariates, full = joint, genomic.control = FALSE, linear = TRUE)
write(if (joint) test$fscores else abs(test$zscores), "scores.txt", ncolumns = 1)
