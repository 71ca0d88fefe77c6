"""From files to block maxima on the unit Fréchet scale."""
