"""Signs that a SNP or a sample was genotyped badly, each judged against what is usual in the study."""
