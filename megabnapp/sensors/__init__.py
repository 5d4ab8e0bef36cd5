"""From stored samples to clean sensor data: filters, bad channels and stretches, ICA, epochs."""
