"""Fitting a code to a topology."""
