"""A spectrometer's own responses: their centre, width and shape, in the lab and in flight."""
