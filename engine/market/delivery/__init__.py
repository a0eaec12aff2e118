"""What follows a cycle: outages and their instructions, delivery reports, and bills."""
