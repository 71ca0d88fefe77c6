"""What a model, a batch of laws, a margin and an estimator are; chains, and errors."""
