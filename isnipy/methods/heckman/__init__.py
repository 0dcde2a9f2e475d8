"""Heckman's selection model, which estimates rho."""
