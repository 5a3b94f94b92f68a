"""Weather forecasts and spot prices: fetching, caching and archiving."""
