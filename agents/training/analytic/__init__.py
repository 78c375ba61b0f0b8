"""Analytic policy gradients, and the differentiable step that they need."""
