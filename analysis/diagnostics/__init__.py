"""Checking whether a fit is to be trusted. `diagnosis` gathers what the other modules check."""
