"""Benchmarks, case studies and the lying-OS experiment. None of it is installed."""
