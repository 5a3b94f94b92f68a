"""What a battery would have done on measured data. Each study has its report."""
