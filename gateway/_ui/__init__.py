"""What people see: the status, the pages, metrics and the report kit."""
