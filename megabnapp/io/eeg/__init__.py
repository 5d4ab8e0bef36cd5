"""EEG's formats, montages and electrode places."""
