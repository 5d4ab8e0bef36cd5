"""Find bad channels and seconds, and remove heart, eyes and interference."""
