"""Forward models: the fields of sources in and around the head, at the sensors."""
