"""The HTML reports, made from written results alone: the `pages`, and the `parts` that they use."""
