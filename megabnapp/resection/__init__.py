"""From a mask, a table or a post-operative image to the resected fraction of each region."""
