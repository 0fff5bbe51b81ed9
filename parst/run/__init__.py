"""A run from start to end: its folder, the march, its output, and how it stops."""
