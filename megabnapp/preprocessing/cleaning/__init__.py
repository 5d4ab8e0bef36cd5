"""Find bad channels and seconds, and remove heart, eyes and interference.

`loading` filters, and finds `bad_sensors` (MEG) or `bad_electrodes` (EEG). `clean` does the rest:
`bad_seconds`, then `interference`, then `heart_and_eyes`. Their limits are in `thresholds`.
"""
