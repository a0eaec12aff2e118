"""The DC network: islands, shift factors, losses and outages."""
