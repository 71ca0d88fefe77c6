"""The paper's method: its laws, its prior and its samplers."""
