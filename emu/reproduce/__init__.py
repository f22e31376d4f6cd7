"""The five papers' experiments, and what becomes of their claims."""
