"""Signal processing on arrays: filters, epochs, spectra, covariances and connectivity."""
