"""Models of readout error, and the calibrations that they are fitted to."""
