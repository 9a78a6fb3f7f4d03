"""What comes out: prices, exposure, CVA and its dynamics, the same for every method."""
