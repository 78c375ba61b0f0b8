"""From CasADi expressions and plain Python to cached machine code."""
