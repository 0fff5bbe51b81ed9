"""The detector, the viscosity, B(u), and their derivatives."""
