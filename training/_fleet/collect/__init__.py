"""The host's end of the uplink: many sites into one database, and on to InfluxDB."""
