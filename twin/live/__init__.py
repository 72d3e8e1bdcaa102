"""Following a line, real or emulated."""
