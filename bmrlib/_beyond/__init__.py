"""What the book adds to the paper: more estimators, more margins, and their sampler."""
