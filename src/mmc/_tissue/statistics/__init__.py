"""Genes by domain and along a measure, and differences between groups of replicates."""
