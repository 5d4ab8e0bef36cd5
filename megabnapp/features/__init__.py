"""What is measured in regional signals."""
