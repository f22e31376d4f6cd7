"""Seeded random faults in either engine, a soak, and cycles of up and down. See docs/faults.md.

Run it with: python -m benchmarks.chaos --help
"""
