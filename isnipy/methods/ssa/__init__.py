"""Simulation-based sensitivity analysis (Yin & Shi; Zhu, Yin & Shi)."""
