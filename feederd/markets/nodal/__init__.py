"""Two-stage nodal prices, after Moradzadeh and Tomsovic."""
