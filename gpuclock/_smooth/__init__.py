"""The smooth model of a circuit: fitted to the measurements, and run as an ensemble under new conditions."""
