"""Samplers and their convergence, for any density. Nothing here knows seismology."""
