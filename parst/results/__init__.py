"""What a run leaves in its folder, and how to read it back. Reading needs no MPI."""
