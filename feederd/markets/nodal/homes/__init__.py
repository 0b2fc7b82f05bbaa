"""How homes forecast, plan and round their own loads."""
