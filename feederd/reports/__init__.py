"""Tables, statements and the HTML report."""
