"""Continuous Runge-Kutta steps: the stage equations and their solvers."""
