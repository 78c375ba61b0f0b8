"""Safety filters, which pass on the actions of any policy unless they would break a rule."""
