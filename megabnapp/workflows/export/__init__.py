"""``megabnapp-export``: findings and plans as DICOM and as 3D Slicer's markups."""
