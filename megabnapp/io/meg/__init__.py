"""MEG's formats, head shapes and head positions."""
