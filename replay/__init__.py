"""What an auditor or analyst runs."""
