"""The steps of the participant level, which join the files to the numerical code."""
