"""The nouns: reading, command, appliance, settings, money and the local day."""
