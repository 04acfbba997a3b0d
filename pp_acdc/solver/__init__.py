"""Newton's method, and what surrounds it: start values, limits, continuation. No device physics."""
