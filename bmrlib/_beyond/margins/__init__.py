"""Maps between the scale of each column and the unit Fréchet scale."""
