"""What every method shares: how an estimate moves as an assumption leaves MAR."""
