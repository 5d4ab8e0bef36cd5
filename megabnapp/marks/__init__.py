"""Annotations: what their labels mean, which seconds they cover, and their time of day."""
