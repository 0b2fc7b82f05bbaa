"""Readers that turn the site file and users' files into the model."""
