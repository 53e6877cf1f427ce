"""What the video, spectral, streak and lensless cameras have in common."""
