"""Protection against water hammer: the devices that keep an event within its limits, found by repeated simulation."""
