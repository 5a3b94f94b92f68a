"""What every room may use: time, errors, durable files, child processes, tables and array types."""
