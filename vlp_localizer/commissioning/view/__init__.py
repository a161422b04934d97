"""What the camera sees, and what to change."""
