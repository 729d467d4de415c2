"""Mass-Maximization Clustering on arrays."""
