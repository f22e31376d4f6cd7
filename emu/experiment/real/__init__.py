"""An experiment on real packets, in a lab."""
