"""The one table of findings. Analyses give rows to it, and every page and summary reads it.

`finding` defines a row. `decide` takes a person's rows `against_norms`, through `pooling` and
`against_resection`. `table` writes and reads them, and `summaries` and `concordance` count them.
"""
