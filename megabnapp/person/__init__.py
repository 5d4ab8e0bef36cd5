"""The steps of the participant level, for one person."""
