"""Find things in a BIDS dataset."""
