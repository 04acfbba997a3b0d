"""The circuits and curves behind some devices, as functions of their tables."""
