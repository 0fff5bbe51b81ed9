"""The Galerkin terms: K, F, boundary conditions, and projection of the data."""
