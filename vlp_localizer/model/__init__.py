"""Values and forward models. Nothing here does I/O or reads a clock."""
