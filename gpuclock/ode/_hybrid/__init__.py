"""The smooth form of a Boolean circuit: fitted to the measurements, and run as an ensemble under new conditions."""
