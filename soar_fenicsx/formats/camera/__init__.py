"""Camera frames, poses and landmarks: from pixels to readings on the skin of a body."""
