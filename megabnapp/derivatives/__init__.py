"""What goes out: file names, columns, atomic writes and provenance."""
