"""The steps of the group level, which join the files to the statistics."""
