"""Inverse methods: sLORETA, beamformers and dipole fits, and the grid that they search."""
