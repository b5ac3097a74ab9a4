"""Models of several series at once. A history has a row for each period and a column for each member."""
