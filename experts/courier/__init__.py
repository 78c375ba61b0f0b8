"""Courier's expert: an NMPC that follows the observed route, and lifts and sets down its load."""
