"""Forward models: the field that a source in the head makes at the sensors."""
