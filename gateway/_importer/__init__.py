"""Time series as tables: reading users' files and writing clean ones."""
