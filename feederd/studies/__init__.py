"""Studies: many plays of one site, without a database, summed up in a table, JSON and a plot."""
