"""The jobs, and the clocks that drive them."""
