"""Newton's method, and what surrounds it: start values, limits, homotopy. No device physics."""
