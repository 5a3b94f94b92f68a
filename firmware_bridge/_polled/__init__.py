"""Links whose devices must be asked: Modbus and HTTP."""
