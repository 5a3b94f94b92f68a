"""Small bundles, images and machines for the deployment's tests."""

SITE = """# Kept as it is written.
[site]
name = "north"
timezone = "Europe/Zurich"

[battery]
capacity_kwh = 100
max_charge_kw = 50
max_discharge_kw = 50
grid_charging = true

[tariff]
import_eur_per_kwh = 0.20
export_eur_per_kwh = 0.06
demand_eur_per_kw_year = 120

[links.bus]
url = "modbus-rtu:///dev/ttyS0?baud=115200"

[points]
battery_kw = { link = "bus", register = 0, type = "int32", scale = 0.001 }
soc = { link = "bus", register = 2, type = "uint16", scale = 0.001 }
grid_kw = { link = "bus", register = 4, type = "int32", scale = 0.001 }
setpoint_kw = { link = "bus", register = 10, type = "int32", scale = 0.001 }
"""
