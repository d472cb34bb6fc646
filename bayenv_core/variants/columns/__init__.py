"""Matching the columns of a variant file to the study's samples, pools and populations."""
