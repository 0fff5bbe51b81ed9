"""Spline patches from files: G+Smo XML, IGES and splinepy's JSON."""
