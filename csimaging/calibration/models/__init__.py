"""What the sound readings of each kind of camera look like, so that a fault can stand out."""
