"""The three-phase load flow and its sensitivities."""
