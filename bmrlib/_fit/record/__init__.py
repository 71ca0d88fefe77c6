"""From a table to a record, with its one time axis."""
