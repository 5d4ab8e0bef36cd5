"""The commands, step by step: the two levels, one patient's own files, and the demo."""
