"""What `gridclear strategy` reads, prints and draws."""
