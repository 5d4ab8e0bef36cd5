"""What comes in: recordings with their sidecars, and tables."""
