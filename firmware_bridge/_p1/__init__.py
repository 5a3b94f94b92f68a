"""The P1 port of a DSMR smart meter."""
