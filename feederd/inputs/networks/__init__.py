"""Importers of network files, and the guards that keep such a file from doing anything else."""
