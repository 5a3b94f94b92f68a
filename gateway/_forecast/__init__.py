"""From weather, the calendar and the recent past to a forecast of the residual."""
