"""Studies laid out for people: a module for each, with its table and its plot."""
