"""Inverse methods: from the sensors to places and regions of the cortex."""
