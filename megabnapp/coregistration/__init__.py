"""Place the sensors and the head on the anatomy."""
