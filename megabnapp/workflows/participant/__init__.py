"""The participant level: who is run where, the steps, and the files that they write."""
