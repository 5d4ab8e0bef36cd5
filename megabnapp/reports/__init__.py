"""HTML reports, made from written results alone."""
