"""What comes in: recordings, tables, FreeSurfer output, atlases and masks."""
