"""What every model-predictive controller shares."""
