"""The two kinds of report, put together from the analyses' sections."""
