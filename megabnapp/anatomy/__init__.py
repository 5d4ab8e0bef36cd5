"""Geometry of the head, in millimetres. Nothing here touches a file."""
