"""Policy `lookahead`: plan for the coming interval, with a margin, and hold whoever can wait longest."""
