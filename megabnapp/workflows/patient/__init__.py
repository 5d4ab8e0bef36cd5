"""``megabnapp-patient``: from the ward's files to a report."""
