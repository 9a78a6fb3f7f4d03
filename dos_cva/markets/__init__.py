"""Models of the market: each moves a state through time and says how to discount."""
