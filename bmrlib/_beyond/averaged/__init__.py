"""The averaged method, which weighs max-stable laws against laws whose dependence fades."""
