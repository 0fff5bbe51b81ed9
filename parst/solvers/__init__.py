"""One slab on SNES, and the march through the slabs."""
