"""Signal processing on arrays: filters, epochs, spectra and connectivity."""
